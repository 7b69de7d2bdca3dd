/**
 * Envoy builds a descriptor from each request and looks it up. Here that runs backwards, once:
 * from a descriptor to the conditions under which a route's actions would build it.
 */
import { unlessEmpty } from "../context.ts";
import type { Message, Part } from "../reader/message.ts";
import { LABEL } from "../reasons.ts";
import { byName, headerTests, queryTests, type Tests } from "../routes/matchers.ts";

export interface Entry {
  key: string;
  /** Undefined is open: each value gets a bucket. */
  value: string | undefined;
}

interface Demand {
  headers?: Tests;
  query?: Tests;
  client?: string;
  by?: string;
}

interface Action {
  key: string;
  /** What a request must be like to give this value; undefined if none can. */
  gives(value: string | undefined, cluster: string | undefined): Demand | undefined;
  /** What a request must be like for the action to be passed over. */
  skipped?: Demand;
}

const KINDS = {
  request_headers(config: Message): Action {
    const name = config.require("header_name", "descriptor_key").text("header_name")?.toLowerCase() ?? "";
    return {
      key: config.text("descriptor_key") ?? "",
      gives: (value) =>
        value === undefined
          ? { headers: [[name, { present: true }]], by: `header:${name === ":authority" ? "host" : name}` }
          : { headers: [[name, { exact: value }]] },
      skipped: config.flag("skip_if_absent") ? { headers: [[name, { present: false }]] } : undefined,
    };
  },
  query_parameters(config: Message): Action {
    const name = config.require("query_parameter_name").text("query_parameter_name") ?? "";
    return {
      key: config.text("descriptor_key") ?? "query_param",
      gives: (value) =>
        value === undefined
          ? config.refuse(undefined, "weir keeps no bucket per value of a query parameter")
          : { query: [[name, { exact: value }]] },
      skipped: config.flag("skip_if_absent") ? { query: [[name, { present: false }]] } : undefined,
    };
  },
  remote_address: (): Action => ({
    key: "remote_address",
    gives: (value) => (value === undefined ? { by: "ip" } : { client: value }),
  }),
  destination_cluster: (config: Message): Action => ({
    key: "destination_cluster",
    gives: (value, cluster) => {
      if (value !== undefined && cluster !== undefined) return value === cluster ? {} : undefined;
      return config.refuse(undefined, "weir needs a route with one cluster, and a descriptor that names it");
    },
  }),
  generic_key: (config: Message): Action => constant(config, "generic_key", {}),
  header_value_match: (config: Message): Action =>
    constant(expectingMatch(config), "header_match", { headers: headerTests(config.children("headers")) }),
  query_parameter_value_match: (config: Message): Action =>
    constant(expectingMatch(config), "query_match", {
      query: queryTests(config.children("query_parameters")),
    }),
};

function constant(config: Message, defaultKey: string, demand: Demand): Action {
  const own = config.require("descriptor_value").text("descriptor_value");
  if (own?.includes("%")) config.refuse("descriptor_value", "weir fills in no %COMMAND% in a descriptor");
  return {
    key: config.text("descriptor_key") ?? defaultKey,
    gives: (value = own) => (value === own ? demand : undefined),
  };
}

function expectingMatch(config: Message): Message {
  if (config.flag("expect_match") === false)
    config.refuse("expect_match", "weir supports only true here; use invert_match");
  return config;
}

function actionsOf(rateLimit: Message): Action[] {
  return rateLimit.children("actions").flatMap((action) => {
    action.named("RateLimit.Action").oneOf(...Object.keys(KINDS));
    return Object.entries(KINDS).flatMap(([kind, read]) => {
      const config = action.child(kind);
      return config ? read(config) : [];
    });
  });
}

/** The `rate_limits` of a route, a virtual host or a filter, checked even if no descriptor uses them. */
export function readActions(holder: Message): Message[] {
  const rateLimits = holder.children("rate_limits");
  for (const rateLimit of rateLimits) {
    rateLimit.require("actions").count("stage");
    rateLimit.ignore(LABEL, "disable_key");
    actionsOf(rateLimit);
  }
  return rateLimits;
}

export function conditionsFor(
  entries: Entry[],
  rateLimits: Message[],
  cluster: string | undefined,
): { when?: Part; by?: string }[] {
  return rateLimits.flatMap((rateLimit) =>
    ways(entries, actionsOf(rateLimit), cluster).map((demands) => {
      const keys = demands.flatMap(({ by }) => by ?? []);
      if (keys.length > 1)
        rateLimit.refuse(undefined, "weir keeps a bucket per value of one entry, not of several");
      const when = unlessEmpty({
        client: demands.find(({ client }) => client)?.client,
        headers: byName(demands.flatMap(({ headers = [] }) => headers)),
        query: byName(demands.flatMap(({ query = [] }) => query)),
      });
      return { when, by: keys[0] };
    }),
  );
}

/** Every way in which these actions, in order, give exactly these entries. */
function ways(entries: Entry[], actions: Action[], cluster: string | undefined): Demand[][] {
  const [entry, ...laterEntries] = entries;
  const [action, ...laterActions] = actions;
  if (action === undefined || entries.length > actions.length) return entry === undefined ? [[]] : [];
  const given = entry?.key === action.key ? action.gives(entry.value, cluster) : undefined;
  const { skipped } = action;
  return [
    ...(given ? ways(laterEntries, laterActions, cluster).map((rest) => [given, ...rest]) : []),
    ...(skipped ? ways(entries, laterActions, cluster).map((rest) => [skipped, ...rest]) : []),
  ];
}
