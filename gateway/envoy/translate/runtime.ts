/** Envoy's runtime. Static layers are applied once, here; weir has no values that change while it runs. */
import { isSection } from "../../config/tree.ts";
import type { Message } from "./reader/message.ts";
import { LABEL } from "./reasons.ts";

const DENOMINATORS = { HUNDRED: 100, TEN_THOUSAND: 10_000, MILLION: 1_000_000 };

const HARMLESS_KEY =
  /^(re2\.|envoy\.(deprecated_features|features\.|resource_limits\.|reloadable_features\.no_extension_lookup_by_name$))/;
/** Keys that Envoy reads unasked, and that change what a request gets. */
const BUILT_IN_KEY =
  /^(envoy|upstream|outlier_detection|circuit_breakers|health_check|fault|router|http|http_connection_manager|overload)\./;

/** A `FractionalPercent`, from 0 to 100. */
export function fraction(message: Message): number {
  const denominator = message.word("denominator", ["HUNDRED", "TEN_THOUSAND", "MILLION"]) ?? "HUNDRED";
  return Math.min(100, ((message.count("numerator") ?? 0) * 100) / DENOMINATORS[denominator]);
}

export class Runtime {
  readonly #values = new Map<string, { holder: Message; field: string }>();
  readonly #used = new Set<string>();

  constructor(layers: Message[]) {
    for (const layer of layers) {
      layer.named("RuntimeLayer").ignore(LABEL, "name");
      layer.ignore("weir reads no runtime values from disk; the values in this file apply", "disk_layer");
      layer.ignore("weir has no /runtime_modify; the values in this file apply", "admin_layer");
      layer.forbid("weir does not speak xDS", "rtds_layer");
      this.#flatten(layer.section("static_layer"), "");
    }
  }

  count(key: string): number | undefined {
    const entry = this.#entry(key);
    return entry?.holder.count(entry.field);
  }

  /** A `RuntimeFeatureFlag`. */
  flag(message: Message | undefined): boolean | undefined {
    if (message === undefined) return undefined;
    const preset = message.flag("default_value") ?? true;
    const entry = this.#entry(message.text("runtime_key") ?? "");
    return entry?.holder.flag(entry.field) ?? preset;
  }

  /** A `RuntimeDouble`. */
  number(message: Message | undefined): number | undefined {
    if (message === undefined) return undefined;
    const preset = message.number("default_value") ?? 0;
    const entry = this.#entry(message.text("runtime_key") ?? "");
    return entry?.holder.number(entry.field) ?? preset;
  }

  /** A runtime value is a whole percentage, or a fraction written out. */
  percentAt(key: string): number | undefined {
    const { holder, field = "" } = this.#entry(key) ?? {};
    if (holder === undefined) return undefined;
    if (isSection(holder.data(field))) return fraction(holder.section(field));
    return Math.min(100, holder.count(field) ?? 0);
  }

  /** A `RuntimeFractionalPercent`. */
  percent(message: Message | undefined): number | undefined {
    if (message === undefined) return undefined;
    const preset = fraction(message.require("default_value").section("default_value"));
    return this.percentAt(message.text("runtime_key") ?? "") ?? preset;
  }

  /** Accounts for the keys that nothing asked for. */
  close(): void {
    for (const [key, { holder, field }] of this.#values) {
      if (this.#used.has(key)) continue;
      if (BUILT_IN_KEY.test(key) && !HARMLESS_KEY.test(key)) {
        holder.refuse(field, `weir does not support the runtime key ${key}`);
      } else holder.note(field, "ignored: nothing in this file reads this runtime key");
    }
  }

  #entry(key: string): { holder: Message; field: string } | undefined {
    this.#used.add(key);
    return this.#values.get(key);
  }

  #flatten(holder: Message, prefix: string): void {
    for (const field of holder.names) {
      const value = holder.data(field);
      if (isSection(value) && !("numerator" in value || "denominator" in value)) {
        this.#flatten(holder.section(field), `${prefix}${field}.`);
      } else this.#values.set(prefix + field, { holder, field });
    }
  }
}
