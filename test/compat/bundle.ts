/** The command as plain JavaScript. Starting it through tsx each time would cost twice the CPU. */
import { mkdirSync, mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build, type Plugin } from "esbuild";

/** Each module still finds the files beside its source. */
const keepLocations: Plugin = {
  name: "keep-locations",
  setup({ onLoad }) {
    onLoad({ filter: /\.ts$/ }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replaceAll("import.meta.url", JSON.stringify(pathToFileURL(path))),
      loader: "ts",
    }));
  },
};

/** Returns a new folder with `main.mjs` in it. It lies under node_modules, so that packages resolve. */
export async function bundleCommand(root: string) {
  const cache = join(root, "node_modules/.cache");
  mkdirSync(cache, { recursive: true });
  const outdir = mkdtempSync(join(cache, "weir-"));
  await build({
    entryPoints: [join(root, "gateway/cli/main.ts")],
    bundle: true,
    splitting: true,
    packages: "external",
    platform: "node",
    format: "esm",
    target: "es2023",
    outExtension: { ".js": ".mjs" },
    outdir,
    plugins: [keepLocations],
  });
  return outdir;
}
