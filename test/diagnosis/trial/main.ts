/** `npm run trial`: scores the diagnosis on generated incidents and calm runs. It exits 1 below the targets. */
import { parseArgs } from "node:util";
import { KINDS } from "./faults.ts";
import { calm, incident } from "./trial.ts";

const { values } = parseArgs({
  options: {
    series: { type: "string", default: "report" },
    from: { type: "string", default: "0" },
    incidents: { type: "string", default: "500" },
    calm: { type: "string", default: "500" },
  },
});

const from = Number(values.from);
const incidents: Awaited<ReturnType<typeof incident>>[] = [];
for (let n = from; n < from + Number(values.incidents); n++) {
  const run = await incident(values.series, n);
  incidents.push(run);
  if (run.verdict === "right") continue;
  const truth = run.faults.map(({ label, culprit }) => `${label}: ${culprit?.[0]}`).join(" + ");
  const said = run.findings.slice(0, 2).map(({ kind, suspect, text }) => `\n    ${kind} ${suspect}: ${text}`);
  console.log(`incident ${n}, ${run.rate.toFixed(0)}/s, ${run.verdict} (${truth})${said.join("")}`);
}
let alarms = 0;
for (let n = from; n < from + Number(values.calm); n++) {
  const { rate, finding } = await calm(values.series, n);
  if (finding === undefined) continue;
  alarms++;
  console.log(`calm ${n}, ${rate.toFixed(0)}/s: ${finding.kind} ${finding.suspect}: ${finding.text}`);
}

type Runs = typeof incidents;
const count = (runs: Runs, holds: (run: Runs[number]) => unknown) =>
  `${runs.filter(holds).length} of ${runs.length}`;
const isRight = ({ verdict }: Runs[number]) => verdict === "right";
const delays = incidents
  .flatMap(({ earliest }) => (earliest?.right ? [earliest.afterMs] : []))
  .sort((a, b) => a - b);
console.table({
  "first finding is the culprit": count(incidents, isRight),
  ...Object.fromEntries(
    KINDS.map((kind) => [
      `  ${kind}`,
      count(
        incidents.filter((run) => run.kind === kind),
        isRight,
      ),
    ]),
  ),
  "  at ten requests a second": count(
    incidents.filter(({ rate }) => rate === 10),
    isRight,
  ),
  "first finding is wrong": count(incidents, ({ verdict }) => verdict === "wrong"),
  "no finding": count(incidents, ({ verdict }) => verdict === "silent"),
  "any finding is wrong": count(incidents, ({ namesInnocent }) => namesInnocent),
  "both of a pair are named": count(
    incidents.filter(({ faults }) => faults.length > 1),
    ({ namesAll }) => namesAll,
  ),
  "earliest finding is the culprit": count(incidents, ({ earliest }) => earliest?.right),
  "  median seconds to it": ((delays[delays.length >> 1] ?? 0) / 1000).toFixed(1),
  "calm runs with a finding": `${alarms} of ${values.calm}`,
});
if (
  incidents.filter(isRight).length < 0.95 * incidents.length ||
  alarms >= Math.max(1, 0.01 * Number(values.calm))
)
  process.exitCode = 1;
