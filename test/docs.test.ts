import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { loadConfig } from "../gateway/cli/load.ts";
import { CAUSES } from "../gateway/core/causes.ts";
import { saveConfig } from "./config/files.ts";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const PAGES = [
  "README.md",
  "deploy/kubernetes/README.md",
  ...readdirSync(join(ROOT, "docs"), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name.replaceAll("\\", "/")}`),
];
const read = (page: string) => readFileSync(join(ROOT, page), "utf8").replaceAll("\r\n", "\n");
const prose = (page: string) => read(page).replace(/```.*?```/gs, "");
const anchors = (page: string) =>
  [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title = ""]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

it.each(PAGES)("has no broken link in %s", (page) => {
  const broken = [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(
    ([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchors(target).includes(anchor));
    },
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

const examples = PAGES.flatMap((page) =>
  [...read(page).matchAll(/```yaml\n(.*?)```/gs)].map(([, yaml = ""], index) => ({ page, index, yaml })),
);

it.each(examples.filter(({ yaml }) => /^routes:/m.test(yaml)))(
  "loads example $index of $page with no warning",
  async ({ yaml }) => {
    const env = Object.fromEntries(
      [...yaml.matchAll(/\$\{(\w+)\}/g)].map(([, name]) => [name, "http://value.test"]),
    );
    expect((await loadConfig(saveConfig(yaml), { env })).warnings).toEqual([]);
  },
);

it("lists every cause", () => {
  const [, table = ""] = read("docs/reference/causes.md").split("| Cause | Status |");
  expect([...table.matchAll(/^\| `(\w+)`/gm)].map(([, cause]) => cause)).toEqual(Object.keys(CAUSES));
});

it("lists every alert under its severity", () => {
  const rules = read("deploy/prometheus/rules.yml").matchAll(/alert: (\w+).*?severity: (\w+)/gs);
  const listed = [...read("docs/reference/alerts.md").matchAll(/^\| `(\w+)` \| (`Weir.*)/gm)].flatMap(
    ([, severity, row = ""]) => [...row.matchAll(/Weir\w+/g)].map(([name]) => `${name} ${severity}`),
  );
  expect(listed.sort()).toEqual([...rules].map(([, name, severity]) => `${name} ${severity}`).sort());
});

it("lists the keys that only Envoy files need after all others, and only there", () => {
  const [common, envoy] = read("docs/reference/config.md").split("\n## Keys for Envoy files\n");
  for (const text of ["attempt_count` |", "### `listeners[].envoy`", "| `stat_prefix` |"]) {
    expect(envoy).toContain(text);
    expect(common).not.toContain(text);
  }
  expect(common).toContain("| `hedge_after` |");
  expect(envoy).not.toContain("hedge_after");
});

it("links every page from the README", () => {
  const readme = read("README.md");
  expect(PAGES.filter((page) => page.startsWith("docs/") && !readme.includes(`](${page})`))).toEqual([]);
});

const GUIDES = PAGES.filter((page) => page.startsWith("docs/guides/"));
const words = (text: string) => text.trim().split(/\s+/).length;

it.each(GUIDES)("keeps %s to a page that shows a result and ends at the reference", (page) => {
  expect(words(read(page))).toBeLessThan(500);
  expect(read(page)).toMatch(/^## What you (will|should) see$/m);
  expect(read(page)).toMatch(/\nReference: .*\]\(\.\.\/reference\/.*\n$/);
});

it("keeps the README and the guides short enough to read whole", () => {
  expect(words(["README.md", ...GUIDES].map(read).join("\n"))).toBeLessThan(10_000);
});
