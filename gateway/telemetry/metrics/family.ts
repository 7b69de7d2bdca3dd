/**
 * Series as plain numbers. A prom-client metric validates its labels and builds a key on every
 * update; here an update is a few map look-ups, and prom-client sees the values only at a scrape.
 */

export interface Sample {
  value: number;
}

/** Bucket counts that can be read back, for views other than a scrape. */
export class Distribution {
  readonly bounds: readonly number[];
  /** Per bucket, not cumulative; the last is for values above every bound. */
  readonly counts: number[];
  sum = 0;

  constructor(bounds: readonly number[]) {
    this.bounds = bounds;
    this.counts = new Array(bounds.length + 1).fill(0);
  }

  observe(value: number): void {
    let bucket = 0;
    while (bucket < this.bounds.length && value > (this.bounds[bucket] as number)) bucket++;
    (this.counts[bucket] as number)++;
    this.sum += value;
  }
}

export type Labels = Readonly<Record<string, string>>;

export interface Entry<Series> {
  readonly labels: Labels;
  readonly series: Series;
}

interface Node<Series> {
  children?: Map<string | number, Node<Series>>;
  entry?: Entry<Series>;
}

export interface Description {
  readonly type: "counter" | "gauge" | "histogram";
  readonly name: string;
  readonly help: string;
  readonly labelNames: readonly string[];
}

/** The series that share a name. */
export class Family<Series> {
  readonly description: Description;
  readonly #create: () => Series;
  readonly #root: Node<Series> = {};

  constructor(description: Description, create: () => Series) {
    this.description = description;
    this.#create = create;
  }

  /** The series with these label values, created at zero if it is new. */
  of(...values: (string | number)[]): Series {
    let node = this.#root;
    for (const value of values) {
      node.children ??= new Map();
      let child = node.children.get(value);
      if (child === undefined) {
        child = {};
        node.children.set(value, child);
      }
      node = child;
    }
    node.entry ??= {
      labels: Object.fromEntries(
        this.description.labelNames.map((name, index) => [name, String(values[index])]),
      ),
      series: this.#create(),
    };
    return node.entry.series;
  }

  clear(): void {
    this.#root.children = undefined;
    this.#root.entry = undefined;
  }

  /** Forgets the series that `keep` does not accept. */
  retain(keep: (labels: Labels) => boolean): void {
    for (const _ of this.sweep(keep));
  }

  /** Yields the series that `keep` accepts, and forgets the others. */
  *sweep(keep: (labels: Labels) => boolean, node = this.#root): Generator<Entry<Series>> {
    if (node.entry !== undefined && !keep(node.entry.labels)) node.entry = undefined;
    if (node.entry !== undefined) yield node.entry;
    for (const [value, child] of node.children ?? []) {
      yield* this.sweep(keep, child);
      if (child.entry === undefined && !child.children?.size) node.children?.delete(value);
    }
  }
}
