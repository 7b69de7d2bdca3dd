import { Command, InvalidArgumentError } from "commander";
import { runChaos } from "./chaos.ts";

function whole(text: string) {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Expected a whole number above 0.");
}

const options = new Command("npm run soak --")
  .description("A long chaos run. Exits with 1 if a guarantee was broken.")
  .option("--seconds <n>", "how long the traffic lasts", whole, 600)
  .option("--seed <n>", "fixes the requests and the harms", whole, 1)
  .parse()
  .opts<{ seconds: number; seed: number }>();

console.log(`Chaos for ${options.seconds} s with seed ${options.seed}, on Node ${process.versions.node}\n`);
const { figures, violations } = await runChaos(options);
for (const [name, value] of Object.entries(figures))
  console.log(name.padEnd(38) + String(value).padStart(10));
console.log(violations.length === 0 ? "\nEvery guarantee held." : `\nViolations:\n${violations.join("\n")}`);
process.exit(violations.length === 0 ? 0 : 1);
