/** Run by `npm run build`, after `tsc`. */
import { mkdir, writeFile } from "node:fs/promises";
import { bundleConsole } from "../bundle.ts";

const folder = new URL("../../../dist/admin/console/", import.meta.url);
await mkdir(folder, { recursive: true });
for (const [name, text] of await bundleConsole()) await writeFile(new URL(name, folder), text);
