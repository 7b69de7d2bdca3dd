import { writeFileSync } from "node:fs";
import { outputs, ROOT } from "./outputs.ts";

for (const [path, text] of Object.entries(await outputs())) {
  writeFileSync(new URL(path, ROOT), text);
  console.log(`wrote ${path}`);
}
