/**
 * Decides which elements of two unordered arrays stand for each other. It only pairs them up:
 * each pair is then compared in full, so a poor choice can add a difference but never hide one.
 */
import { hash } from "node:crypto";
import { Incomparable } from "../comparison.ts";
import { isSliceSpent, type Work } from "../work.ts";
import { ANY_INDEX, type Rules } from "./rules.ts";
import { type Json, JsonNumber, typeOf } from "./value.ts";

/** Sorting cannot be sliced, so its size is bounded. */
const MAX_UNORDERED = 10_000;
const HASH_RANGE = 2 ** 48;
const HASH_COST = 4;

interface Element {
  readonly index: number;
  /** Of all of it, less ignored fields and numbers with a tolerance. */
  fingerprint: number;
  /** One hash for each value in it, with that value's place. */
  readonly leaves: number[];
  /** Its numbers that have a tolerance. */
  readonly quantities: { readonly place: number; readonly value: number }[];
  partner: Element | undefined;
}

/** Indexes in production and staging; undefined for an element with no partner. */
export type Pair = readonly [number | undefined, number | undefined];

export function* pairUp(production: Json[], staging: Json[], rules: Rules): Work<Pair[]> {
  if (Math.max(production.length, staging.length) > MAX_UNORDERED) throw new Incomparable("too_large");
  const ours = yield* describe(production, rules);
  const theirs = yield* describe(staging, rules);

  const twins = new Map<number, Element[]>();
  for (const element of theirs.toReversed()) {
    const group = twins.get(element.fingerprint);
    if (group === undefined) twins.set(element.fingerprint, [element]);
    else group.push(element);
  }
  for (const element of ours) join(element, twins.get(element.fingerprint)?.pop());
  yield* pairByLikeness(single(ours), single(theirs));
  const rest = single(theirs).reverse();
  for (const element of single(ours)) join(element, rest.pop());

  return [
    ...ours.map(({ index, partner }): Pair => [index, partner?.index]),
    ...rest.map(({ index }): Pair => [undefined, index]),
  ];
}

function single(elements: Element[]): Element[] {
  return elements.filter(({ partner }) => partner === undefined);
}

function join(one: Element, other: Element | undefined): void {
  if (other === undefined) return;
  one.partner = other;
  other.partner = one;
}

/** Changed elements are known by the values that only they have, such as an id. The best likeness goes first. */
function* pairByLikeness(ours: Element[], theirs: Element[]): Work<void> {
  const [ourOwners, theirOwners] = [yield* soleOwners(ours), yield* soleOwners(theirs)];
  const candidates: { element: Element; likest: Element; shared: number }[] = [];
  for (const element of ours) {
    const shares = new Map<Element, number>();
    let best: (typeof candidates)[number] | undefined;
    for (const leaf of element.leaves) {
      if (isSliceSpent()) yield;
      const likest = ourOwners.get(leaf) && theirOwners.get(leaf);
      if (!likest) continue;
      const shared = (shares.get(likest) ?? 0) + 1;
      shares.set(likest, shared);
      if (shared > (best?.shared ?? 0)) best = { element, likest, shared };
    }
    if (best !== undefined) candidates.push(best);
  }
  for (const { element, likest } of candidates.sort((a, b) => b.shared - a.shared)) {
    if (likest.partner === undefined) join(element, likest);
  }
}

/** Null for a value that several elements have. */
function* soleOwners(elements: Element[]): Work<Map<number, Element | null>> {
  const owners = new Map<number, Element | null>();
  for (const element of elements) {
    for (const leaf of element.leaves) {
      owners.set(leaf, owners.has(leaf) && owners.get(leaf) !== element ? null : element);
      if (isSliceSpent()) yield;
    }
  }
  return owners;
}

/** In order of their quantities, so that elements alike in all else meet their nearest. */
function* describe(values: Json[], rules: Rules): Work<Element[]> {
  const elements: Element[] = [];
  for (const [index, value] of values.entries()) {
    const element: Element = { index, fingerprint: 0, leaves: [], quantities: [], partner: undefined };
    element.fingerprint = yield* fingerprint(value, rules, 0, element);
    element.quantities.sort((a, b) => a.place - b.place || a.value - b.value);
    elements.push(element);
  }
  return elements.sort((a, b) => {
    for (const [at, { value }] of a.quantities.entries()) {
      const other = b.quantities[at]?.value ?? -Infinity;
      if (value !== other) return value - other;
    }
    return a.quantities.length - b.quantities.length;
  });
}

function* fingerprint(value: Json, rules: Rules, place: number, element: Element): Work<number> {
  if (isSliceSpent(HASH_COST)) yield;
  if (!(value instanceof Map) && !Array.isArray(value)) {
    if (value instanceof JsonNumber && rules.tolerance !== undefined && value.isQuantity) {
      if (element.quantities.length >= MAX_UNORDERED) throw new Incomparable("too_large");
      element.quantities.push({ place, value: Number(value.text) });
      return place;
    }
    const leaf = digest(
      `${place} ${typeOf(value)} ${value instanceof JsonNumber ? value.canonical() : value}`,
    );
    element.leaves.push(leaf);
    return leaf;
  }
  // A sum takes no notice of order. Where order matters, it is part of each child's place.
  let sum = 0;
  for (const [key, child] of value.entries()) {
    const step = typeof key === "number" && rules.unordered ? ANY_INDEX : key;
    const inner = rules.at(step);
    if (!inner.ignored) sum += yield* fingerprint(child, inner, digest(`${place} ${step}`), element);
    else if (isSliceSpent()) yield;
    sum %= HASH_RANGE;
  }
  return digest(`${place} ${typeOf(value)} ${sum}`);
}

export function digest(text: string): number {
  return Number.parseInt(hash("sha1", text).slice(0, 12), 16);
}
