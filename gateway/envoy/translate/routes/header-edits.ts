/** Envoy edits headers level by level: route, virtual host, route config. weir takes one edit, so they are folded. */
import { unlessEmpty } from "../context.ts";
import type { Message, Part } from "../reader/message.ts";

const ACTIONS = {
  APPEND_IF_EXISTS_OR_ADD: "add",
  ADD_IF_ABSENT: "default",
  OVERWRITE_IF_EXISTS_OR_ADD: "set",
  OVERWRITE_IF_EXISTS: "replace",
} as const;

export interface Edit {
  action: "remove" | (typeof ACTIONS)[keyof typeof ACTIONS];
  name: string;
  value: string;
  from: Message;
}

/** All that can become of one header, in the order in which weir applies it. */
interface Outcome {
  remove?: boolean;
  set?: string;
  replace?: string;
  default?: string;
  add?: string[];
}

/** One level's edits, in the order in which Envoy applies them. */
export function editsOf(level: Message, side: "request" | "response"): Edit[] {
  const additions = level.children(`${side}_headers_to_add`).flatMap(addition);
  return [
    ...level.texts(`${side}_headers_to_remove`).map((name) => removal(name, level)),
    ...additions.filter(({ action }) => action !== "add"),
    ...additions.filter(({ action }) => action === "add"),
  ];
}

export function removal(name: string, from: Message): Edit {
  return { action: "remove", name: name.toLowerCase(), value: "", from };
}

export function addition(option: Message): Edit[] {
  option.named("HeaderValueOption").require("header");
  const header = option.section("header");
  const action = option.choice("append_action", ACTIONS) ?? "add";
  const overwrites = option.flag("append") === false;
  const name = header.require("key").text("key")?.toLowerCase() ?? "";
  const value = header.literal("value") ?? "";
  if (!option.flag("keep_empty_value") && value === "") {
    option.note(undefined, "ignored, as in Envoy: an empty value needs keep_empty_value");
    return [];
  }
  return [{ action: overwrites ? "set" : action, name, value, from: header }];
}

export function fold(...levels: Edit[][]): Part | undefined {
  const edits = levels.flat();
  if (edits[0] === undefined) return undefined;
  refuseTangledReads(levels);
  const outcomes = new Map<string, Outcome>();
  for (const edit of edits) outcomes.set(edit.name, after(outcomes.get(edit.name) ?? {}, edit));
  const having = (action: keyof Outcome): Part =>
    Object.fromEntries(
      [...outcomes].flatMap(([name, outcome]) => (action in outcome ? [[name, outcome[action]]] : [])),
    );
  const folded = {
    remove: unlessEmpty(Object.keys(having("remove"))),
    set: unlessEmpty(having("set")),
    replace: unlessEmpty(having("replace")),
    default: unlessEmpty(having("default")),
    add: unlessEmpty(having("add")),
    format: edits.some(({ value }) => value.includes("%")) || undefined,
  };
  const { ledger } = edits[0].from;
  ledger.origins.set(folded, commonKey(edits.map(({ from }) => from.key)));
  return folded;
}

function after(before: Outcome, { action, value }: Edit): Outcome {
  const isPresent = "set" in before || "default" in before || "add" in before;
  // A format may come out empty and write nothing, so a removal before it still counts.
  const overwritten = { ...(before.remove && value.includes("%") && { remove: true }), set: value };
  switch (action) {
    case "remove":
      return { remove: true };
    case "set":
      return overwritten;
    case "add":
      return { ...before, add: [...(before.add ?? []), value] };
    case "default":
      return isPresent ? before : { ...before, default: value };
    case "replace":
      return isPresent ? overwritten : before.remove ? before : { replace: value };
  }
}

/** Folded, all removals come first and all values are read before any is written. */
function refuseTangledReads(levels: Edit[][]): void {
  for (const [depth, level] of levels.entries()) {
    const unseen = [
      ...levels.slice(0, depth).flatMap((edits) => edits.filter(({ action }) => action !== "remove")),
      ...levels.slice(depth + 1).flatMap((edits) => edits.filter(({ action }) => action === "remove")),
    ];
    for (const { value, from } of level) {
      const side = from.key.some((step) => /^response/.test(`${step}`)) ? "resp" : "req";
      const read = unseen.find(({ name }) => value.toLowerCase().includes(`%${side}(${name})`));
      if (read)
        from.refuse("value", `reads ${read.name}, which another level edits; move both edits to one level`);
    }
  }
}

function commonKey([first = [], ...others]: Message["key"][]): Message["key"] {
  const parting = first.findIndex((step, depth) => others.some((key) => key[depth] !== step));
  return parting < 0 ? first : first.slice(0, parting);
}
