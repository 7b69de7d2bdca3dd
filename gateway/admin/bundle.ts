/** Makes the console's files from its source. A build stores them, so an installed weir never runs this. */
import { fileURLToPath } from "node:url";

const ENTRIES = ["index.html", "icon.svg", "main.ts", "styles/main.css"];

export async function bundleConsole(): Promise<Map<string, string>> {
  const { build } = await import("esbuild");
  const { outputFiles } = await build({
    entryPoints: ENTRIES.map((entry) => fileURLToPath(new URL(`console/${entry}`, import.meta.url))),
    entryNames: "[name]",
    loader: { ".html": "copy", ".svg": "copy" },
    bundle: true,
    format: "esm",
    target: "es2023",
    outdir: "/",
    write: false,
  });
  return new Map(outputFiles.map(({ path, text }) => [path.split(/[\\/]/).at(-1) ?? path, text]));
}
