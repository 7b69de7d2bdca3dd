/**
 * Gives each request the names of its endpoint and its caller. These become labels on an open page, and
 * strangers choose paths and agents. So a request is only looked up when it comes, and teaches when it has ended.
 */
import { randomInt } from "node:crypto";
import { namesCallers } from "../../config/schema/auth.ts";
import { identityOf } from "../../config/schema/index.ts";
import type { RouteConfig } from "../../config/schema/route.ts";
import { CAUSES } from "../../core/causes.ts";
import { type Exchange, OTHER } from "../../core/exchange.ts";
import { UNIMPLEMENTED } from "../../core/grpc.ts";
import { FREQUENT, Quota, Sightings } from "./bounds.ts";
import { CallerTable } from "./callers.ts";
import { EndpointTree } from "./endpoints.ts";
import { hashOf, mix } from "./hash.ts";
import { Template } from "./templates.ts";

/** An endpoint takes a place for each segment that it shares with no other. */
export const MAX_SEGMENTS = { route: 400, gateway: 4000 };
export const MAX_CALLERS = { route: 100, gateway: 1000 };
/** A name that has gone unused for this long gives up its place. */
const IDLE_MS = 6 * 3_600_000;
const TIDY_EVERY_MS = 600_000;

interface RouteNames {
  readonly settings: string;
  readonly templates: readonly Template[];
  readonly endpoints: EndpointTree | undefined;
  readonly callers: CallerTable | undefined;
}

/** The endpoints that a route spells out. They come before any that are learned. */
function templatesOf({ endpoints, match }: RouteConfig): readonly string[] {
  return [...(endpoints ?? []), ...(match.template === undefined ? [] : [match.template])];
}

function provesCallers({ auth }: RouteConfig): boolean {
  return auth !== undefined && namesCallers(auth);
}

function settingsOf(route: RouteConfig): string {
  const { endpoints, caller } = route;
  return JSON.stringify({
    route: identityOf(route),
    endpoints,
    caller,
    templates: templatesOf(route),
    proves: provesCallers(route),
  });
}

export class Names {
  readonly #seed: number;
  readonly #sightings = new Sightings();
  readonly #segments = new Quota(MAX_SEGMENTS.gateway);
  readonly #callers = new Quota(MAX_CALLERS.gateway);
  /** Only routes that have had a request. */
  readonly #routes = new Map<string | undefined, RouteNames>();
  #configs = new Map<string | undefined, RouteConfig>();
  #tidiedAt = 0;

  /** The seed is secret, so that nobody can craft a path that passes for another. */
  constructor(seed = randomInt(1 << 30)) {
    this.#seed = seed;
  }

  /** A route keeps what it has learned, unless its way of naming changes. */
  configure(routes: readonly RouteConfig[]): void {
    this.#configs = new Map(routes.map((route) => [route.name, route]));
    for (const [name, names] of this.#routes) {
      const config = this.#configs.get(name);
      if (config !== undefined && settingsOf(config) === names.settings) continue;
      forget(names, Infinity);
      this.#routes.delete(name);
    }
  }

  /** Names a request whose route is known. */
  name(exchange: Exchange): void {
    const names = this.#routes.get(exchange.route) ?? this.#open(exchange.route);
    if (names === undefined) return;
    names.callers?.name(exchange);
    for (const template of names.templates) {
      if (!template.fits(exchange.target)) continue;
      template.name(exchange);
      return;
    }
    names.endpoints?.name(exchange);
  }

  /** Learns from a request that has ended, and gives it any name that it has just earned. */
  learn(exchange: Exchange): void {
    if (exchange.startedAt - this.#tidiedAt >= TIDY_EVERY_MS) this.#tidy(exchange.startedAt);
    const names = this.#routes.get(exchange.route);
    if (names === undefined) return;
    if (exchange.principal !== undefined) names.callers?.name(exchange);
    if (exchange.status === 404 || exchange.grpc?.status === UNIMPLEMENTED) {
      // It teaches nothing, but like any request it gets a name that was earned while it ran.
      if (exchange.endpoint === OTHER) names.endpoints?.name(exchange);
      return;
    }
    if (mayExist(exchange)) teachEndpoint(names, exchange, 1);
    teachCaller(names, exchange, 1);
  }

  /** Names, as far as there is room, what a run of failures has in common: that is recurrence enough. */
  nameNow(exchange: Exchange, common: { endpoint: boolean; caller: boolean }): void {
    const names = this.#routes.get(exchange.route);
    if (names === undefined) return;
    if (common.endpoint) teachEndpoint(names, exchange, FREQUENT);
    if (common.caller) teachCaller(names, exchange, FREQUENT);
  }

  /** Whether a request could still get this name. */
  hasEndpoint(route: string | undefined, endpoint: string): boolean {
    const names = this.#routes.get(route);
    if (names?.endpoints === undefined) return false;
    return names.templates.some(({ text }) => text === endpoint) || names.endpoints.has(endpoint);
  }

  hasCaller(route: string | undefined, caller: string): boolean {
    return this.#routes.get(route)?.callers?.has(caller) === true;
  }

  #open(name: string | undefined): RouteNames | undefined {
    const route = this.#configs.get(name);
    if (route === undefined) return undefined;
    const { endpoints, caller } = route;
    const seed = hashOf(this.#seed, route.name);
    const segments = new Quota(MAX_SEGMENTS.route, this.#segments);
    const callers = new Quota(MAX_CALLERS.route, this.#callers);
    const names: RouteNames = {
      settings: settingsOf(route),
      templates: (endpoints === null ? [] : templatesOf(route)).map(
        (template) => new Template(template, seed),
      ),
      endpoints: endpoints === null ? undefined : new EndpointTree(seed, segments, this.#sightings),
      callers:
        caller === null
          ? undefined
          : new CallerTable(caller, provesCallers(route), mix(seed, 1), callers, this.#sightings),
    };
    this.#routes.set(name, names);
    return names;
  }

  #tidy(now: number): void {
    this.#tidiedAt = now;
    for (const names of this.#routes.values()) forget(names, now - IDLE_MS);
  }
}

function teachEndpoint({ endpoints }: RouteNames, exchange: Exchange, weight: number): void {
  if (exchange.endpoint === undefined || !endpoints?.isUnsure(exchange.endpoint)) return;
  endpoints.learn(exchange, weight);
  endpoints.name(exchange);
}

function teachCaller({ callers }: RouteNames, exchange: Exchange, weight: number): void {
  if (exchange.caller !== OTHER) return;
  callers?.learn(exchange, weight);
  callers?.name(exchange);
}

function forget({ endpoints, callers }: RouteNames, since: number): void {
  endpoints?.forget(since);
  callers?.forget(since);
}

/** A request that weir refused, or could not send, might have got a 404. */
function mayExist({ cause, attempts }: Exchange): boolean {
  return cause === undefined || (attempts.length > 0 && CAUSES[cause].repeat !== "always");
}
