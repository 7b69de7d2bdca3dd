import type { Exchange } from "./exchange.ts";
import type { HeaderList } from "./headers.ts";

/** Each value that some server would give a header or a query parameter, weir's own first. Most have one. */
export type Readings = readonly (string | undefined)[];

/** A request as routes and guards judge it. routing/subject.ts makes it, once. */
export interface Subject {
  readonly exchange: Pick<
    Exchange,
    "listener" | "method" | "scheme" | "statedScheme" | "authority" | "client" | "connection"
  >;
  readonly target: string;
  /** Lower case, with no port. It keeps a trailing dot only where paths are matched literally. */
  readonly hostname: string;
  readonly port: string;
  /** Canonical, unless paths are matched literally. */
  readonly path: string;
  /** What else servers make of the path. Undefined if weir cannot tell. */
  readonly otherPaths: readonly string[] | undefined;
  /** With its `?`, or empty. */
  readonly query: string;
  readonly headers: HeaderList;
  /** Uniform in [0, 1), and the same for every route. */
  readonly draw: number;
  /** The query parameters that have been asked for so far. */
  parameters: Map<string, Readings> | undefined;
}
