/**
 * Series as plain numbers. A prom-client metric validates its labels and builds a key on every
 * update; here an update is an increment, and prom-client sees the values only at a scrape.
 */

export interface Sample {
  value: number;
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
  readonly #onForget: () => void;
  readonly #root: Node<Series> = {};

  constructor(description: Description, create: () => Series, onForget: () => void) {
    this.description = description;
    this.#onForget = onForget;
    this.#create = create;
  }

  /** The series with these label values, created at zero if it is new. A request's path keeps it in a memo. */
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
    this.retain(() => false);
  }

  /** Forgets the series that `keep` does not accept. */
  retain(keep: (labels: Labels) => boolean): void {
    for (const _ of this.sweep(keep));
  }

  /** Yields the series that `keep` accepts, and forgets the others. */
  *sweep(keep: (labels: Labels) => boolean, node = this.#root): Generator<Entry<Series>> {
    if (node.entry !== undefined && !keep(node.entry.labels)) {
      node.entry = undefined;
      this.#onForget();
    }
    if (node.entry !== undefined) yield node.entry;
    for (const [value, child] of node.children ?? []) {
      yield* this.sweep(keep, child);
      if (child.entry === undefined && !child.children?.size) node.children?.delete(value);
    }
  }
}
