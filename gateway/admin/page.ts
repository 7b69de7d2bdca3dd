/** Serves the console. The page holds no data, so it is open to all, and asks for the token itself. */
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { type AdminApp, adminApp } from "./app.ts";
import { bundleConsole } from "./bundle.ts";

const POLICY = [
  "default-src 'none'",
  ...["script", "style", "img", "connect"].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

let bundled: Promise<Map<string, string>> | undefined;

async function own(name: string): Promise<string> {
  if (!import.meta.url.endsWith(".ts")) return readFile(new URL(`console/${name}`, import.meta.url), "utf8");
  bundled ??= bundleConsole();
  return (await bundled).get(name) ?? "";
}

function uplot(name: string): Promise<string> {
  return readFile(createRequire(import.meta.url).resolve(`uplot/dist/${name}`), "utf8");
}

const FILES: readonly [path: string, type: string, read: () => Promise<string>][] = [
  ["/", "text/html", () => own("index.html")],
  ["/console/icon.svg", "image/svg+xml", () => own("icon.svg")],
  ["/console/main.js", "text/javascript", () => own("main.js")],
  ["/console/main.css", "text/css", () => own("main.css")],
  ["/console/uplot.js", "text/javascript", () => uplot("uPlot.iife.min.js")],
  ["/console/uplot.css", "text/css", () => uplot("uPlot.min.css")],
];

export function consolePage(): AdminApp {
  const app = adminApp();
  for (const [path, type, read] of FILES) {
    const headers = {
      "content-type": `${type}; charset=utf-8`,
      "content-security-policy": POLICY,
      "referrer-policy": "same-origin",
    };
    app.get(path, async (c) => c.body(await read(), 200, headers));
  }
  return app;
}
