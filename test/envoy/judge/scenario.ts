/** One row of the table: a piece of an Envoy file, scripted hosts, what the client does, and what must come of it. */
import type { Answer, HostScript } from "./hosts.ts";
import type { Step } from "./steps.ts";

/** Fields of an Envoy file. In any text, `$app` stands for this scenario's own cluster of that name. */
export type Fields = Record<string, unknown>;

export interface Setup {
  /** Added to the action of the one default route, which sends everything to `$app`. */
  route?: Fields;
  /** In place of the default route. */
  routes?: Fields[];
  /** Added to the one default virtual host. */
  vhost?: Fields;
  /** Added to the route configuration; `virtual_hosts` replaces the default one. */
  table?: Fields;
  /** Added to the connection manager. */
  manager?: Fields;
  /** HTTP filters before the router. */
  filters?: Fields[];
  router?: Fields;
  /** Added to the listener. */
  listener?: Fields;
  /** One filter chain each, with these fields; `routes` replaces the scenario's routes in that chain. */
  chains?: Fields[];
  /** Added to the cluster `$app`. */
  cluster?: Fields;
  /** Added to the access log that every scenario has. */
  log?: Fields;
  logFilter?: Fields;

  /** The script of `$app`'s only host. It answers 200 unless given. */
  answers?: Answer[];
  /** Hosts by cluster, for several hosts or clusters. */
  upstreams?: Record<string, (HostScript | Answer[])[]>;
}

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
