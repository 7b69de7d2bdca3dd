/** What one part of a bootstrap needs to know of the others. */
import type { DataSources } from "./data-sources.ts";
import type { LimitGroups } from "./filters/limit-groups.ts";
import type { Message, Part } from "./reader/message.ts";
import type { Runtime } from "./runtime.ts";

export interface Context {
  readonly runtime: Runtime;
  readonly sources: DataSources;
  /** `static_resources.secrets`, by name. */
  readonly secrets: ReadonlyMap<string, Message>;
  readonly upstreams: Map<string, Part>;
  readonly limitGroups: LimitGroups;
  /** weir has one tracer, however many listeners name one. */
  tracing?: Part;
}

export function unlessEmpty<T extends object>(value: T): T | undefined {
  return Object.values(value).some((each) => each !== undefined) ? value : undefined;
}
