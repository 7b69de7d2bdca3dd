/** What one part of a bootstrap needs to know of the others. */
import type { DataSources } from "./data-sources.ts";
import type { Message, Part } from "./reader/message.ts";
import type { Runtime } from "./runtime.ts";

export interface Context {
  readonly runtime: Runtime;
  readonly sources: DataSources;
  /** `static_resources.secrets`, by name. */
  readonly secrets: ReadonlyMap<string, Message>;
  readonly upstreams: Map<string, Part>;
  /** The names under which rate limits share their buckets. */
  readonly limitGroups: Set<string>;
  /** weir has one tracer, however many listeners name one. */
  tracing?: Part;
}

export function unlessEmpty<T extends object>(value: T): T | undefined {
  return Object.values(value).some((each) => each !== undefined) ? value : undefined;
}
