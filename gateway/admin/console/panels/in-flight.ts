import type { RequestView } from "../../views.ts";
import { send } from "../client.ts";
import { byId, h, render } from "../dom.ts";
import { count, duration, plural } from "../format.ts";
import { nameOf } from "../names.ts";
import type { Snapshot } from "../snapshot.ts";
import { act, empty, table } from "../widgets.ts";
import { keyOf, requestCell } from "./request-rows.ts";

function cancel({ request_id }: RequestView): Promise<void> {
  return act(async () => {
    const { cancelled } = await send<{ cancelled: number }>(
      "DELETE",
      `api/requests?id=${encodeURIComponent(request_id)}`,
    );
    return cancelled === 0 ? "It had already ended." : `Cancelled ${plural(cancelled, "request")}.`;
  });
}

function row(request: RequestView): HTMLElement {
  const { attempts, method, path, age_ms } = request;
  const attempt = attempts.at(-1);
  return h(
    "tr",
    { "data-key": keyOf(request) },
    requestCell(request),
    h(
      "td.clip.dim.optional",
      attempt ? [`#${attempts.length} `, h("span.mono", nameOf(attempt.host))] : "waiting",
    ),
    h("td.number", duration(age_ms)),
    h(
      "td.number",
      h(
        "button.small",
        { type: "button", "aria-label": `Cancel ${method} ${path}`, onclick: () => cancel(request) },
        "Cancel",
      ),
    ),
  );
}

export function showInFlight({ inFlight: { total, requests } = { total: 0, requests: [] } }: Snapshot): void {
  render(
    byId("in-flight-note"),
    total > requests.length && `the oldest ${requests.length} of ${count(total)}`,
  );
  render(
    byId("in-flight"),
    total === 0
      ? empty("No request is in flight.")
      : table(
          "in-flight",
          ["Request", "Attempt.optional", "Age.number", "Action.number"],
          h("tbody", requests.map(row)),
        ),
  );
}
