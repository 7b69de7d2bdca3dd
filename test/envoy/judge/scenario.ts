/** One row of the table: a piece of an Envoy file, scripted hosts, what the client does, and what must come of it. */

import type { Setup } from "./setup.ts";
import type { Step } from "./steps.ts";

/** Only what is named is checked; `undefined` means that it must be absent. */
export interface Expectation {
  /** Each reply, or just its status. */
  got?: (number | Fields)[];
  /** By cluster and then by host: the requests that it saw, or their number. */
  saw?: Record<string, (number | Fields[])[]>;
  /** Envoy's response flags, for each request. */
  flags?: string[];
  /** The access log. */
  lines?: unknown[];
  /** The first health check that each host of `$app` saw. */
  checks?: Fields[];
  /** Names are those of /stats, with `app.` for `cluster.$app.` and `http.` for the connection manager. */
  stats?: Record<string, number>;
}

interface Row extends Setup {
  name: string;
  /** A text is short for a request, such as "GET /". One GET of / unless given. */
  send?: (string | Step)[];
  /** The balancer starts at a random host, so replies and log lines are sorted before they are compared. */
  anyOrder?: true;
}

/** Both proxies meet the expectation, and all else that they did is the same too. */
export interface Scenario extends Row, Expectation {}

/** Each proxy has its own expectation. */
export interface Difference extends Row {
  envoy: Expectation;
  weir: Expectation;
}
