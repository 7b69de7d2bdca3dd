import type { WithdrawalView } from "../views.ts";
import { send } from "./client.ts";
import { h } from "./dom.ts";
import { act } from "./widgets.ts";

/** Gives an upstream that `split_guard` withdrew its share back, on this replica. */
export function restoreButton({ route, upstream }: WithdrawalView): HTMLElement {
  const restore = (): Promise<void> =>
    act(async () => {
      await send("POST", `api/splits/restore?${new URLSearchParams({ upstream, route })}`);
      return `${upstream} is back in route ${route}.`;
    });
  return h(
    "button.small",
    { type: "button", "aria-label": `Restore ${upstream} to route ${route}`, onclick: restore },
    "Restore",
  );
}
