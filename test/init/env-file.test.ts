/** Generated values, through the programs that read the file of secrets. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, it } from "vitest";
import { addEnvFile } from "../../gateway/cli/init/env-file.ts";
import { Plan } from "../../gateway/cli/init/plan.ts";
import { write } from "../../gateway/cli/init/write.ts";
import { succeed } from "../stack/programs.ts";
import { scratch } from "../stack/shipped.ts";
import { describeWith } from "../support/needs.ts";

function written(reader: "compose" | "node", characters: string) {
  const values = fc.sample(fc.string({ unit: fc.constantFrom(...characters) }), { seed: 1, numRuns: 300 });
  const given = Object.fromEntries(values.map((value, index) => [`V${index}`, value]));
  const plan = new Plan(scratch());
  addEnvFile(plan, ".env", { reader, random: [], given });
  write(plan, false);
  return { cwd: plan.folder, given };
}

describeWith(["docker-compose"], "Compose", ({ "docker-compose": program }) => {
  it("reads any value back", async () => {
    const { cwd, given } = written("compose", "an0 \t\r\n\\'\"`$#{}%&=é");
    writeFileSync(join(cwd, "compose.yaml"), "services: { app: { image: app, env_file: .env } }");
    const printed = await succeed(program, ["config", "--format", "json"], { cwd });
    expect(JSON.parse(printed.replaceAll("$$", "$")).services.app.environment).toEqual(given);
  });
});

it("gives Node a value as it is, or refuses it", async () => {
  const { cwd, given } = written("node", "an0 \t\\'\"$#{}%&=é");
  const words = ["--env-file=.env", "--print", "JSON.stringify(process.env)"];
  expect(JSON.parse(await succeed(process.execPath, words, { cwd, env: {} }))).toMatchObject(given);
  expect(() => written("node", "'\"`a#")).toThrow(/node cannot read this value/);
});
