import { expect, it } from "vitest";
import { sidecarConfig } from "../../gateway/config/sidecar.ts";
import { gateChecks, reasonsOf } from "../../gateway/policies/mirror/report/gate.ts";
import { reportJunit } from "../../gateway/policies/mirror/report/junit.ts";
import { reportMarkdown } from "../../gateway/policies/mirror/report/markdown.ts";
import { bench } from "./support.ts";

const THRESHOLDS = { maxMismatch: 1, minSamples: 1 };
const MARKUP = '</failure><img src=x> & ]]> ``` a|b @team "\n# title \uffff';

async function differing() {
  const { add, report } = bench();
  await add({ note: "plain" }, { note: MARKUP });
  return [{ ...report(), route: "a&<b>", upstream: "next\ud800", baseline: null }];
}

it("JUnit has a case for each check, and a reply's text stays text", async () => {
  const xml = reportJunit(gateChecks(await differing(), THRESHOLDS));
  expect(xml).toContain(
    '<testsuite name="a&#38;&#60;b&#62; → next\ufffd" tests="2" failures="1" errors="0">',
  );
  expect(xml.match(/<[/?]?\w+/g).join(" ")).toBe(
    "<?xml <testsuites <testsuite <testcase <testcase <failure </failure </testcase </testsuite </testsuites",
  );
  expect(xml).toContain("&#60;img src=x&#62;");
  expect(xml).not.toMatch(/&(?!#\d+;)|\]\]>|[\p{Cs}\uffff]/u);
});

it("Markdown has a reply's text only as code, and within its cell", async () => {
  const mirrors = await differing();
  const markdown = reportMarkdown(mirrors, reasonsOf(gateChecks(mirrors, THRESHOLDS)), THRESHOLDS, undefined);
  expect(markdown).toMatch(/^## weir diff: failed\n/);
  const row = markdown.split("\n").find((line) => line.startsWith("| `note`"));
  expect(row.split("|")).toHaveLength(7);
  expect(row).toContain("<img src=x>");
  const prose = markdown.replace(/(?<!`)(`+)(?!`).*?(?<!`)\1(?!`)/gs, "");
  expect(prose).not.toMatch(/img|@team|title|<b>|`/);
});

it("a sidecar compares on request, if it has a mirror", () => {
  const flags = { to: ["127.0.0.1:1"], mirror: "127.0.0.1:2" };
  expect(sidecarConfig(flags).routes[0].mirror[0].compare).toBeUndefined();
  expect(sidecarConfig({ ...flags, compare: true }).routes[0].mirror[0].compare).toMatchObject({
    ignore: [],
  });
  expect(() => sidecarConfig({ to: flags.to, compare: true })).toThrow("needs --mirror");
});
