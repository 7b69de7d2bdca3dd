import type { DrainView, HostView } from "../../views.ts";
import { describeLastHost } from "../../words.ts";
import { get, send } from "../client.ts";
import { type Child, h } from "../dom.ts";
import { act } from "../widgets.ts";

/** Nothing for a host with weight 0, which only the config can bring back. */
export function drainButton({ host, state, weight }: HostView): Child {
  if (weight === 0) return undefined;
  const path = `api/hosts/drain?host=${encodeURIComponent(host)}`;

  async function drain(): Promise<string> {
    const { last_of } = await get<DrainView>(path);
    const isLast = last_of.length > 0;
    if (isLast && !confirm(`${describeLastHost(host, last_of)} Drain it anyway?`))
      return "Nothing was drained.";
    await send("POST", `${path}&force=${isLast}`);
    return `${host} gets no new requests from this gateway.`;
  }

  async function undo(): Promise<string> {
    await send("DELETE", path);
    return `${host} is no longer drained.`;
  }

  const [title, change] = state === "drained" ? (["Put back", undo] as const) : (["Drain", drain] as const);
  return h("div.controls", h("button", { type: "button", onclick: () => act(change) }, title));
}
