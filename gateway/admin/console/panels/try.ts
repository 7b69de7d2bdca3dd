/** "Try it". The gateway sends the request, since the listener may be out of the browser's reach. */
import type { TryView } from "../../views.ts";
import { Refusal, reasonOf, send } from "../client.ts";
import { byId, type Child, h, render } from "../dom.ts";
import { duration } from "../format.ts";
import { requestLink } from "../location.ts";
import type { Snapshot } from "../snapshot.ts";
import { facts, tag } from "../widgets.ts";
import { summaryOf, toneOf } from "./request-rows.ts";

function parseHeaders(text: string): Record<string, string> {
  const lines = text.split("\n").filter((line) => line.trim() !== "");
  return Object.fromEntries(
    lines.map((line) => {
      const [, name, value = ""] = /^\s*([^:\s]+)\s*:(.*)$/.exec(line) ?? [];
      if (name === undefined) throw new Refusal(400, `write a header as "name: value", not "${line}"`);
      return [name, value.trim()];
    }),
  );
}

function reply({ status, headers, body, truncated, request }: TryView): Child {
  return [
    h(
      "p.result",
      tag(request ? toneOf(request) : "plain", status),
      request && [
        h("b", duration(request.headers_ms)),
        summaryOf(request),
        h("a", { href: requestLink(request.request_id) }, "See its attempts"),
      ],
    ),
    body && h("pre", { tabindex: 0 }, body),
    truncated && h("p.dim", "This is only the start of the body."),
    h("details", h("summary", "Response headers"), facts(headers, "mono")),
  ];
}

export function startTry(): void {
  const form = byId<HTMLFormElement>("try");
  const output = byId("try-reply");
  let round = 0;
  form.onsubmit = async (event) => {
    event.preventDefault();
    const mine = ++round;
    const { headers = "", body, ...line } = Object.fromEntries(new FormData(form)) as Record<string, string>;
    render(output, h("p.result.dim", "Sending…"));
    let result: Child;
    try {
      result = reply(
        await send<TryView>("POST", "api/try", {
          ...line,
          headers: parseHeaders(headers),
          body: body || undefined,
        }),
      );
    } catch (error) {
      result = h("p.result.ink.bad", reasonOf(error));
    }
    if (mine === round) render(output, result);
  };
}

export function showListeners({ status: { listeners } }: Snapshot): void {
  const choice = byId("try").querySelector("[name=listener]") as HTMLSelectElement;
  choice.hidden = listeners.length < 2;
  render(
    choice,
    listeners.map(({ name }) => h("option", { value: name }, name)),
  );
}
