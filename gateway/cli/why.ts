import type { Command } from "commander";
import type { FindingView, WhyView } from "../admin/views.ts";
import { groupBy, total } from "../core/collections.ts";
import { inert, inertJson } from "../core/escape.ts";
import { type Paint, painter } from "../core/text.ts";
import { identityOf } from "../diagnosis/suspicion.ts";
import { type AdminOptions, adminCommand } from "./fleet/command.ts";
import type { Answer, Answers, Fleet } from "./fleet/fleet.ts";

export function registerWhy(program: Command): void {
  adminCommand(program, "why", why).description(
    "say what is wrong now and name the suspect, and exit 1 if there is one",
  );
}

async function why(fleet: Fleet, { json }: AdminOptions): Promise<void> {
  const answers = await fleet.ask((replica) => replica.json<WhyView>("/api/why", "findings"));
  const suspects = bySuspect(answers);
  if (suspects.length > 0) process.exitCode = 1;
  if (json) {
    const findings = suspects.map((seen) => (fleet.several ? merged(seen) : seen[0].body));
    console.log(inertJson(JSON.stringify({ findings, ...fleet.roll() }, null, 2)));
    return;
  }
  const paint = painter(process.stdout.hasColors?.() ?? false);
  const paragraphs = suspects.map((seen) => {
    const names = seen.map(({ replica }) => replica.name).join(", ");
    const witnesses = `  seen by ${seen.length} of ${answers.length} replicas: ${names}`;
    return paragraph(seen[0], paint) + (fleet.several ? `\n${paint("dim", witnesses)}` : "");
  });
  const calm =
    fleet.failures.length > 0 ? "Nothing stands out on those that answered." : "Nothing stands out.";
  console.log(paragraphs.join("\n\n") || calm);
}

/** Each replica lists its worst first. So a suspect ranks by its best place, then by the requests that it hit. */
function bySuspect(answers: Answers<WhyView>): Answers<FindingView>[] {
  const ranked = answers
    .flatMap(({ replica, body }) => body.findings.map((finding, rank) => ({ replica, body: finding, rank })))
    .sort((a, b) => a.rank - b.rank || b.body.affected - a.body.affected);
  return groupBy(ranked, ({ body }) => identityOf(body));
}

function merged(seen: Answers<FindingView>): FindingView & { replicas: string[] } {
  return {
    ...seen[0].body,
    since: Math.min(...seen.map(({ body }) => body.since)),
    requests: total(seen, ({ body }) => body.requests),
    affected: total(seen, ({ body }) => body.affected),
    replicas: seen.map(({ replica }) => replica.name),
  };
}

function paragraph({ body: finding, replica }: Answer<FindingView>, paint: Paint): string {
  const { kind, suspect, route, text, examples = [] } = finding;
  const where = route === null ? "" : paint("dim", `  route ${inert(route)}`);
  const links = examples.map(({ request_id, trace_id }) => {
    const link = replica.link(`#request=${encodeURIComponent(request_id)}`);
    return paint("dim", `  ${link}${trace_id === null ? "" : `  trace ${inert(trace_id)}`}`);
  });
  const title = `${paint("red", inert(kind))} ${paint("bold", inert(suspect))}${where}`;
  return [title, `  ${inert(text)}`, ...links].join("\n");
}
