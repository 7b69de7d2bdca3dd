/** The gate's checks as JUnit XML, which CI systems show as tests. */
import { groupBy } from "../../../core/collections.ts";
import { inert } from "../../../core/escape.ts";
import { painter } from "../../../core/text.ts";
import type { Check } from "./gate.ts";
import { reportText } from "./text.ts";

export function reportJunit(checks: readonly Check[]): string {
  const suites = groupBy(checks, ({ subject }) => subject).flatMap((suite) => [
    `  <testsuite name="${xml(suite[0].subject)}" ${counts(suite)}>`,
    ...suite.map(testCase),
    "  </testsuite>",
  ]);
  return [
    '<?xml version="1.0" encoding="UTF-8"?>',
    `<testsuites name="weir diff" ${counts(checks)}>`,
    ...suites,
    "</testsuites>",
  ].join("\n");
}

function counts(checks: readonly Check[]): string {
  const failures = checks.filter(({ failure }) => failure !== undefined);
  return `tests="${checks.length}" failures="${failures.length}" errors="0"`;
}

function testCase({ subject, name, failure, report }: Check): string {
  const start = `    <testcase classname="${xml(subject)}" name="${name}"`;
  if (failure === undefined) return `${start}/>`;
  const lines = report === undefined ? [] : ["", ...reportText(report, painter(false)).split("\n")];
  const details = [failure, ...lines].map(xml).join("\n");
  return `${start}>\n      <failure message="${xml(failure)}">${details}</failure>\n    </testcase>`;
}

/** XML cannot hold controls, lone surrogates or the last two characters of the first plane, even as references. */
function xml(text: string): string {
  return inert(text)
    .replace(/[\p{Cs}\ufffe\uffff]/gu, "\ufffd")
    .replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
