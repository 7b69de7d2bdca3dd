/** Small pieces that several panels use. */
import { offerToken, reasonOf, token } from "./client.ts";
import { byId, type Child, h, render } from "./dom.ts";
import { count } from "./format.ts";
import { refresh } from "./snapshot.ts";

export type Tone = "good" | "saved" | "warn" | "bad" | "plain";

const TOAST_MS = 6000;

export function pill(tone: Tone, text: Child): HTMLElement {
  return h(`span.pill.${tone}`, text);
}

export function tag(tone: Tone, text: Child): HTMLElement {
  return h(`span.tag.${tone}`, text);
}

export function empty(text: Child): HTMLElement {
  return h("p.empty", text);
}

/** Zeros recede, so that the eye finds what happened. */
export function figure(value: number, tone: Tone = "plain", classes = ""): HTMLElement {
  return h(`td.number.${value === 0 ? "zero" : `ink.${tone}`}.${classes}`, count(value));
}

/** A title is its text, then any classes after dots. */
export function table(name: string, titles: string[], ...bodies: Child[]): HTMLElement {
  const heads = titles.map((title) => {
    const [text, ...classes] = title.split(".");
    return h(["th", ...classes].join("."), { scope: "col" }, text);
  });
  return h(`table.${name}`, h("thead", h("tr", heads)), bodies);
}

/** Pairs with nothing to show are left out. */
export function facts(pairs: readonly (readonly [string, Child])[], classes = ""): HTMLElement {
  const known = pairs.filter(([, value]) => value !== undefined && value !== false && value !== "");
  return h(
    `dl.facts.${classes}`,
    known.map(([name, value]) => [h("dt", name), h("dd", value)]),
  );
}

/** One click selects all of it. */
export function copyable(text: string | undefined | null, element = "code"): Child {
  return text ? h(`${element}.copyable`, text) : undefined;
}

let toastTimer: number | undefined;

/** Runs a change, and says how it went. */
export async function act(change: () => Promise<string>): Promise<void> {
  const said = await change().then(
    (text) => h("p", text),
    (error: unknown) => h("p.bad", reasonOf(error)),
  );
  render(byId("toast"), said);
  clearTimeout(toastTimer);
  toastTimer = window.setTimeout(() => render(byId("toast")), TOAST_MS);
  refresh();
}

export function tokenForm(): HTMLElement {
  function unlock(event: Event): void {
    event.preventDefault();
    const form = event.target as HTMLFormElement;
    if (!offerToken(String(new FormData(form).get("token"))))
      void act(async () => "A token is plain ASCII text.");
    form.reset();
    refresh();
  }
  return h(
    "form.unlock",
    { onsubmit: unlock },
    h(
      "p",
      h(
        "strong",
        token.get()
          ? "The gateway does not accept that token. "
          : "Requests, config and changes need the admin token. ",
      ),
      "It is ",
      h("code", "WEIR_ADMIN_TOKEN"),
      ", or else it is in the console link that weir logs when it starts.",
    ),
    h(
      "div.controls",
      h("input", {
        type: "password",
        name: "token",
        required: true,
        autocomplete: "off",
        "aria-label": "Admin token",
        placeholder: "Token or console link",
      }),
      h("button.primary", { type: "submit" }, "Unlock"),
    ),
  );
}
