/** docs/reference/runbooks.md with a panel for each alert, so that a runbook link opens wherever Grafana does. */
import type { Dashboard } from "@grafana/grafana-foundation-sdk/dashboard";
import * as text from "@grafana/grafana-foundation-sdk/text";
import { finished, page } from "../kit/board.ts";

export function runbooks(markdown: string): Dashboard {
  const builder = page("runbooks", "Runbooks", "What do I do about this alert?");
  for (const section of markdown.split(/^## /m).slice(1)) {
    const [alert = "", ...lines] = section.split(/\r?\n/);
    builder.withPanel(
      new text.PanelBuilder()
        .title(alert)
        .description("From docs/reference/runbooks.md.")
        .span(12)
        .height(10)
        .mode(text.TextMode.Markdown)
        .content(lines.join("\n").trim()),
    );
  }
  return finished(builder);
}
