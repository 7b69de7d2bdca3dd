/** Query parameters that choose requests. A misspelt one is refused, since ignoring it would choose them all. */
import { NO_ROUTE } from "../../config/schema/index.ts";
import { CAUSES } from "../../core/causes.ts";
import type { Exchange } from "../../core/exchange.ts";
import { redactTarget } from "../../core/redact.ts";
import { traceIdOf } from "../../core/trace-context.ts";
import { type AdminContext, refuse } from "../app.ts";
import { OUTCOMES, outcomeOf } from "../history/outcome.ts";

export type Filter = (exchange: Exchange) => boolean;

function oneOf(name: string, value: string, allowed: readonly string[]): void {
  if (!allowed.includes(value)) refuse(400, `${name} is one of ${allowed.join(", ")}`);
}

/** By request id or trace id. Trace stores drop the leading zeros of the latter. */
export function hasId(id: string): Filter {
  const traceId = id.toLowerCase().padStart(32, "0");
  return (exchange) => exchange.id === id || traceIdOf(exchange) === traceId;
}

const FILTERS: Readonly<Record<string, (value: string) => Filter>> = {
  id: hasId,
  route: (name) => (exchange) => (exchange.route ?? NO_ROUTE) === name,
  upstream: (name) => (exchange) =>
    exchange.upstream === name || exchange.attempts.some(({ upstream }) => upstream === name),
  host: (label) => (exchange) => exchange.attempts.some(({ host }) => host === label),
  endpoint: (name) => (exchange) => exchange.endpoint === name,
  caller: (name) => (exchange) => exchange.caller === name,
  method: (method) => (exchange) => exchange.method === method.toUpperCase(),
  status(pattern) {
    if (!/^[1-5](\d\d|xx)$/i.test(pattern))
      refuse(400, "status is a code such as 503, or a class such as 5xx");
    const digits = pattern.replace(/xx/i, "");
    return ({ status }) => String(status).startsWith(digits);
  },
  cause(name) {
    oneOf("cause", name, Object.keys(CAUSES));
    return ({ cause, attempts }) => cause === name || attempts.some((attempt) => attempt.cause === name);
  },
  outcome(name) {
    oneOf("outcome", name, OUTCOMES);
    return (exchange) => outcomeOf(exchange) === name;
  },
  header(pair) {
    const [, name, value] = /^([^:\s]+):\s*(.*\S)\s*$/.exec(pair) ?? [];
    if (name === undefined || value === undefined) refuse(400, "header is NAME:VALUE, such as x-user:42");
    const wanted = name.toLowerCase();
    const bytes = Buffer.from(value).toString("latin1");
    return ({ headers }) =>
      headers.some((text, at) => at % 2 === 0 && headers[at + 1] === bytes && text.toLowerCase() === wanted);
  },
  text(phrase) {
    const words = phrase.toLowerCase().split(/\s+/);
    return ({ id, trace, method, target, status, cause, route, endpoint, caller, attempts }) => {
      const hops = attempts.map((attempt) => `${attempt.host} ${attempt.cause ?? ""}`);
      const facts = [method, redactTarget(target), status, cause, route, endpoint, caller, ...hops]
        .join(" ")
        .toLowerCase();
      // Whole ids only, or "503" would match every id that happens to hold those digits.
      return words.every(
        (word) => facts.includes(word) || word === id.toLowerCase() || word === trace?.traceId,
      );
    };
  },
};

/** All parameters must match, each by any of its values. `others` are not filters; undefined if none is left. */
export function filterOf(c: AdminContext, others: readonly string[] = []): Filter | undefined {
  const groups = Object.entries(c.req.queries())
    .filter(([name]) => !others.includes(name))
    .map(([name, values]) => {
      const build = Object.hasOwn(FILTERS, name) ? FILTERS[name] : undefined;
      if (build === undefined) {
        refuse(
          400,
          `there is no parameter "${name}"; use ${[...Object.keys(FILTERS), ...others].join(", ")}`,
        );
      }
      if (values.some((value) => value.trim() === "")) refuse(400, `${name} needs a value`);
      return values.map(build);
    });
  if (groups.length === 0) return undefined;
  return (exchange) => groups.every((group) => group.some((matches) => matches(exchange)));
}

export function countOf(c: AdminContext, name: string, preset: number): number {
  const text = c.req.query(name);
  if (text === undefined) return preset;
  return /^\d{1,15}$/.test(text) ? Number(text) : refuse(400, `${name} is a whole number`);
}
