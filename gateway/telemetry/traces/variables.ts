/** The standard `OTEL_*` variables, read as the specification says: a bad value is reported, and counts as unset. */

/** Names lack their `OTEL_`. */
export class Variables {
  readonly ignored: { name: string; reason: string }[] = [];

  text(name: string): string | undefined {
    return process.env[`OTEL_${name}`]?.trim() || undefined;
  }

  /** The name of an exporter's variable: the one for traces if it is set, or else the general one. */
  ofExporter(suffix: string): string {
    const specific = `EXPORTER_OTLP_TRACES_${suffix}`;
    return this.text(specific) === undefined ? `EXPORTER_OTLP_${suffix}` : specific;
  }

  choice<Value extends string>(name: string, known: readonly Value[]): Value | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : this.#find(name, text, known);
  }

  /** The known ones of a list with commas; undefined if there are none. */
  choices<Value extends string>(name: string, known: readonly Value[]): Value[] | undefined {
    const items = (this.text(name) ?? "").split(",").map((item) => item.trim());
    const values = items.filter(Boolean).flatMap((item) => this.#find(name, item, known) ?? []);
    return values.length === 0 ? undefined : [...new Set(values)];
  }

  ratio(name: string): number | undefined {
    return this.#number(name, "a number from 0 to 1", (value) => value >= 0 && value <= 1);
  }

  integer(name: string, least: number): number | undefined {
    const accepts = (value: number): boolean => Number.isInteger(value) && value >= least && value < 2 ** 31;
    return this.#number(name, `a whole number from ${least} to 2147483647`, accepts);
  }

  ignore(name: string, reason: string): undefined {
    this.ignored.push({ name: `OTEL_${name}`, reason });
  }

  #find<Value extends string>(name: string, text: string, known: readonly Value[]): Value | undefined {
    return (
      known.find((value) => value === text.toLowerCase()) ??
      this.ignore(name, `"${text}" is not one of ${known.join(", ")}`)
    );
  }

  #number(name: string, expected: string, accepts: (value: number) => boolean): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    return accepts(Number(text)) ? Number(text) : this.ignore(name, `"${text}" is not ${expected}`);
  }
}
