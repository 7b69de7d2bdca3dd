import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, it, onTestFinished } from "vitest";

const read = (path: string) => readFileSync(new URL(path, import.meta.url), "utf8");

/** The rows of the manual's table, top first. */
const ROWS = [...read("../docs/architecture.md").matchAll(/^\| (`\w+\/`[^|]*)\|/gm)].map(([, cell = ""]) =>
  [...cell.matchAll(/`(\w+)\/`/g)].map(([, folder = ""]) => folder),
);
const rowOf = (folder: string) => ROWS.findIndex((row) => row.includes(folder));

/** The files in which the project's lint finds `rule` broken. */
function lint(rule: string, files: Record<string, string>): string[] {
  const root = mkdtempSync(join(tmpdir(), "weir-layers-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const config = JSON.stringify({ ...JSON.parse(read("../.biome.json")), vcs: { enabled: false } });
  for (const [path, text] of Object.entries({ ...files, ".biome.json": config })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), text);
  }
  const biome = createRequire(import.meta.url).resolve("@biomejs/biome/bin/biome");
  const words = [biome, "lint", "--reporter=github", "--max-diagnostics=none"];
  const { stdout } = spawnSync(process.execPath, words, { cwd: root, encoding: "utf8" });
  return [...stdout.matchAll(new RegExp(`^::error title=\\S+/${rule},file=[^,]*?(gateway/[^,]+)`, "gm"))]
    .map(([, file = ""]) => file)
    .sort();
}

it("gives every folder a layer", () => {
  const folders = readdirSync(new URL("../gateway", import.meta.url)).filter((name) => name !== "index.ts");
  expect(ROWS.flat().sort()).toEqual(folders.sort());
});

it("lets a folder import from the rows below its own, and from no other", () => {
  const pairs = ROWS.flat().flatMap((from) =>
    ROWS.flat().flatMap((to) => (to === from ? [] : [{ from, to, path: `gateway/${from}/inner/${to}.ts` }])),
  );
  const files = pairs.map(({ to, path }) => [path, `export type { X } from "../../${to}/x.ts";\n`]);
  const upward = pairs.filter(({ from, to }) => rowOf(to) <= rowOf(from)).map(({ path }) => path);

  expect(lint("noRestrictedImports", Object.fromEntries(files))).toEqual(upward.sort());
});

it("rejects a cycle of files, even one of types alone", () => {
  const files = {
    "gateway/core/a.ts": 'import type { B } from "./b.ts";\nexport type A = B[];\n',
    "gateway/core/b.ts": 'import type { A } from "./a.ts";\nexport type B = { a: A };\n',
  };
  expect(lint("noImportCycles", files)).toEqual(Object.keys(files));
});
