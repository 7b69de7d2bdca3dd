/** A receiver for Alertmanager's webhook, which prints what a pager would show. */
import { z } from "zod";
import type { Screen } from "./screen.ts";
import type { Handler } from "./server.ts";

const ALERTS_PATH = "/alerts";
const MAX_BODY_CHARACTERS = 1 << 20;

const strings = z.record(z.string(), z.string());
const notice = z.object({
  alerts: z.array(
    z.object({ status: z.enum(["firing", "resolved"]), labels: strings, annotations: strings }),
  ),
});

function show(
  screen: Screen,
  { status, labels, annotations }: z.output<typeof notice>["alerts"][number],
): void {
  const text = `${labels.alertname}: ${annotations.summary ?? "no summary"}.`;
  if (status === "resolved") {
    screen.report({ label: "resolved", style: "green", text });
    return;
  }
  screen.report({ label: "alert", style: "red", text: `${text} ${annotations.description ?? ""}`.trim() });
  if (annotations.dashboard_url) screen.report({ label: "", style: "dim", text: annotations.dashboard_url });
}

export function inboxPages(screen: Screen): Record<string, Handler> {
  return {
    [ALERTS_PATH]({ request, reply }) {
      let body = "";
      request.setEncoding("utf8").on("data", (text: string) => {
        if (body.length <= MAX_BODY_CHARACTERS) body += text;
      });
      request.on("end", () => {
        if (body.length > MAX_BODY_CHARACTERS) return reply(413, { error: "the notice is over 1 MiB" });
        try {
          for (const alert of notice.parse(JSON.parse(body)).alerts) show(screen, alert);
          reply(200, { ok: true });
        } catch {
          reply(400, { error: "expected a notice from Alertmanager" });
        }
      });
    },
  };
}
