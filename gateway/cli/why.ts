import type { Command } from "commander";
import type { FindingView, WhyView } from "../admin/views.ts";
import { inert, inertJson } from "../core/escape.ts";
import { type Paint, painter } from "../core/text.ts";
import { type AdminClient, type AdminOptions, adminCommand } from "./admin-client.ts";

export function registerWhy(program: Command): void {
  adminCommand(program, "why", why).description(
    "say what is wrong now and name the suspect, and exit 1 if there is one",
  );
}

async function why(client: AdminClient, { json }: AdminOptions): Promise<void> {
  const { findings } = await client.json<WhyView>("/api/why", "findings");
  if (findings.length > 0) process.exitCode = 1;
  if (json) {
    console.log(inertJson(JSON.stringify({ findings }, null, 2)));
    return;
  }
  const paint = painter(process.stdout.hasColors?.() ?? false);
  const paragraphs = findings.map((finding) => paragraph(finding, client, paint));
  console.log(paragraphs.join("\n\n") || "Nothing stands out.");
}

function paragraph(finding: FindingView, client: AdminClient, paint: Paint): string {
  const { kind, suspect, route, text, examples = [] } = finding;
  const where = route === null ? "" : paint("dim", `  route ${inert(route)}`);
  const links = examples.map(({ request_id, trace_id }) => {
    const link = client.link(`#request=${encodeURIComponent(request_id)}`);
    return paint("dim", `  ${link}${trace_id === null ? "" : `  trace ${inert(trace_id)}`}`);
  });
  const title = `${paint("red", inert(kind))} ${paint("bold", inert(suspect))}${where}`;
  return [title, `  ${inert(text)}`, ...links].join("\n");
}
