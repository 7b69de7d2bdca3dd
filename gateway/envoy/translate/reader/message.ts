/**
 * One protobuf message of an Envoy file. It remembers which fields were asked for, and `close`
 * refuses all the others. So a field that the translator does not know cannot be dropped in silence.
 */
import { type KeyPath, MAX_PRINTED_PROBLEMS } from "../../../config/problems.ts";
import { suggest } from "../../../config/suggest.ts";
import { isSection } from "../../../config/tree.ts";
import type { Ledger } from "./ledger.ts";
import {
  camelCase,
  formatDuration,
  toCount,
  toFlag,
  toMilliseconds,
  toNumber,
  toText,
  toWord,
} from "./scalars.ts";

/** A piece of the weir document. The schema checks it, as it checks one that a person wrote. */
export type Part = Record<string, unknown>;

export type Treatment = "honoured" | "noted" | "refused";

export class Message {
  readonly key: KeyPath;
  readonly ledger: Ledger<Message>;
  /** Envoy's name for the message; those that have one get a row in the manual's table. */
  type: string | undefined;
  readonly asked = new Map<string, Treatment>();
  readonly #fields: Record<string, unknown>;
  /** Most messages have no children, and a large file has many messages. */
  #children: Map<string, Message[]> | undefined;
  #absent: Map<string, Message> | undefined;
  /** Most files have no camel case, and are spared the search for it. */
  readonly #mayBeCamelCase: boolean;
  #settled = false;

  constructor(value: unknown, key: KeyPath, ledger: Ledger<Message>) {
    this.key = key;
    this.ledger = ledger;
    this.#fields = isSection(value) ? value : {};
    this.#mayBeCamelCase = this.names.some((name) => /[A-Z]|\d/.test(name));
    if (!isSection(value)) this.refuse(undefined, "expected keys and values");
    ledger.messages.push(this);
  }

  named(type: string): this {
    this.type = type;
    return this;
  }

  /** The keys of a message that is a map. */
  get names(): string[] {
    return Object.keys(this.#fields);
  }

  /** Looks without reading: the field is still refused unless something else asks for it. */
  has(field: string): boolean {
    return isSet(this.#fields[this.#spelling(field)]);
  }

  /** Free-form data, taken whole. */
  data(field: string, treatment: Treatment = "honoured"): unknown {
    this.asked.set(field, treatment);
    const value = this.#fields[this.#spelling(field)];
    return isSet(value) ? value : undefined;
  }

  /** Empty text is protobuf's "not set", except in a `oneof`: there, use `literal`. */
  text(field: string): string | undefined {
    return this.literal(field) || undefined;
  }

  literal(field: string): string | undefined {
    return this.#scalar(field, toText);
  }

  flag(field: string): boolean | undefined {
    return this.#scalar(field, toFlag);
  }

  number(field: string): number | undefined {
    return this.#scalar(field, toNumber);
  }

  count(field: string): number | undefined {
    return this.#scalar(field, toCount);
  }

  milliseconds(field: string): number | undefined {
    return this.#scalar(field, toMilliseconds);
  }

  duration(field: string): string | undefined {
    return this.#scalar(field, (value) => formatDuration(toMilliseconds(value)));
  }

  word<const Word extends string>(field: string, words: readonly Word[]): Word | undefined {
    return this.#scalar(field, (value) => toWord(value, words));
  }

  /** An enum, as what weir calls it. The keys of `meanings` are in the order of their numbers. */
  choice<Meaning>(field: string, meanings: Record<string, Meaning>): Meaning | undefined {
    return meanings[this.word(field, Object.keys(meanings)) ?? ""];
  }

  texts(field: string): string[] {
    return this.#items(field).flatMap(([value, key]) => this.ledger.read(value, key, toText) ?? []);
  }

  counts(field: string): number[] {
    return this.#items(field).flatMap(([value, key]) => this.ledger.read(value, key, toCount) ?? []);
  }

  child(field: string): Message | undefined {
    const value = this.data(field);
    return value === undefined ? undefined : this.#open(field, () => [[value, this.keyOf(field)]])[0];
  }

  /** The child, or an empty one, in which every field has its default. */
  section(field: string): Message {
    const known = this.child(field) ?? this.#absent?.get(field);
    if (known) return known;
    const section = new Message({}, this.key, this.ledger);
    this.#absent ??= new Map();
    this.#absent.set(field, section);
    return section;
  }

  children(field: string): Message[] {
    return this.data(field) === undefined ? [] : this.#open(field, () => this.#items(field));
  }

  require(...fields: string[]): this {
    for (const field of fields) if (!this.has(field)) this.refuse(undefined, `needs ${field}`);
    return this;
  }

  /** Refuses a second member of a `oneof`, which would otherwise lose to the first unseen. */
  oneOf(...fields: string[]): this {
    const [first, second] = fields.filter((field) => this.has(field));
    if (second !== undefined) this.refuse(second, `give only one of ${first} and ${second}`);
    return this;
  }

  /** Accepts fields that change no outcome, and says so in a note. */
  ignore(reason: string, ...fields: string[]): void {
    for (const field of fields) {
      if (this.data(field, "noted") !== undefined) this.note(field, `ignored: ${reason}`);
    }
  }

  /** Refuses fields for a better reason than that they are unknown. */
  forbid(reason: string, ...fields: string[]): void {
    for (const field of fields) if (this.data(field, "refused") !== undefined) this.refuse(field, reason);
  }

  /** Switches that weir has only in the off position. */
  onlyOff(...fields: string[]): void {
    for (const field of fields) {
      if (this.flag(field)) this.refuse(field, "weir supports only false here");
      this.asked.set(field, "refused");
    }
  }

  /** Timers that weir has only in the off position. */
  onlyZero(...fields: string[]): void {
    for (const field of fields) {
      if (this.milliseconds(field)) this.refuse(field, "weir supports only 0s here");
      this.asked.set(field, "refused");
    }
  }

  note(field: string | undefined, message: string): void {
    this.ledger.notes.push({ key: this.keyOf(field), message, isNote: true });
  }

  refuse(field: string | undefined, message: string): undefined {
    this.ledger.problems.push({ key: this.keyOf(field), message });
  }

  /** Ends the reading of a message that was refused or noted as a whole. */
  settle(): void {
    this.#settled = true;
    for (const children of this.#children?.values() ?? []) for (const child of children) child.settle();
  }

  /** Marks a part of the weir document as made from this message, so its problems land here. */
  yields(part: Part): Part {
    for (const key of Object.keys(part)) if (part[key] === undefined) delete part[key];
    this.ledger.origins.set(part, this.key);
    return part;
  }

  keyOf(field: string | undefined): KeyPath {
    return field === undefined ? this.key : [...this.key, this.#spelling(field)];
  }

  close(): void {
    if (this.#settled || this.names.every((name) => this.asked.has(name))) return;
    const read = new Set([...this.asked.keys()].map((field) => this.#spelling(field)));
    for (const name of this.names.filter((each) => !read.has(each) && isSet(this.#fields[each]))) {
      const twin = [...read].find((field) => camelCase(field) === name);
      const printed = this.ledger.problems.length < MAX_PRINTED_PROBLEMS;
      const unused = [...this.asked.keys()].filter((field) => !this.has(field));
      this.ledger.problems.push({
        key: [...this.key, name],
        message: twin ? `repeats ${twin}` : "weir does not support this field, or Envoy has no such field",
        suggestion:
          printed && !twin
            ? suggest(
                name,
                unused.filter((field) => Math.abs(field.length - name.length) < 3),
              )
            : undefined,
      });
    }
  }

  #spelling(field: string): string {
    if (!this.#mayBeCamelCase || Object.hasOwn(this.#fields, field)) return field;
    const camel = camelCase(field);
    return Object.hasOwn(this.#fields, camel) ? camel : field;
  }

  #scalar<T>(field: string, parse: (value: unknown) => T): T | undefined {
    const value = this.data(field);
    return value === undefined ? undefined : this.ledger.read(value, this.keyOf(field), parse);
  }

  /** A lone item stands for a list of one. */
  #items(field: string): [unknown, KeyPath][] {
    const value = this.data(field);
    if (value === undefined) return [];
    const key = this.keyOf(field);
    return Array.isArray(value) ? value.map((item, index) => [item, [...key, index]]) : [[value, key]];
  }

  #open(field: string, items: () => [unknown, KeyPath][]): Message[] {
    this.#children ??= new Map();
    const opened =
      this.#children.get(field) ?? items().map(([value, key]) => new Message(value, key, this.ledger));
    this.#children.set(field, opened);
    return opened;
  }
}

function isSet(value: unknown): boolean {
  return value !== undefined && value !== null && !(Array.isArray(value) && value.length === 0);
}
