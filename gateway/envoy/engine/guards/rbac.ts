/** Envoy's HTTP `rbac`: the first rule that holds decides. */
import type { Condition, RbacConfig } from "../../../config/schema/envoy-guards.ts";
import type { ValueTest } from "../../../config/schema/match.ts";
import { valueAt } from "../../../config/tree.ts";
import type { Call } from "../../../core/call.ts";
import { headerLines } from "../../../core/headers.ts";
import { UNIX_PEER } from "../../../core/networks.ts";
import type { Authenticator } from "../../../policies/auth/verdict.ts";
import { matcher, NO, valueMatcher } from "../../../routing/matcher.ts";
import { splitTarget } from "../../../routing/paths.ts";
import { subjectOf, withUpgrade } from "../../../routing/subject.ts";
import { withinFamily } from "../networks.ts";
import { keptPayloads } from "./payloads.ts";
import { allowed, refused } from "./verdicts.ts";

type Test = (call: Call) => boolean;

const DENIED = { status: 403, body: Buffer.from("RBAC: access denied") };

export function rbac(config: RbacConfig): Authenticator {
  const rules = config.rules.map((rule) => ({ ...rule, holds: compile(rule.when) }));
  return (call) => {
    const { name = "none", action } = rules.find(({ holds }) => holds(call)) ?? {};
    if (action === "allow") return allowed(call.request);
    const reason = name === "none" ? "no rule allows it" : `the rule ${name} denies it`;
    return refused("auth_forbidden", DENIED, reason, `rbac_access_denied_matched_policy[${name}]`);
  };
}

function compile(condition: Condition): Test {
  const { all = [], any, not, headers, joined_headers = {}, claim } = condition;
  const tests = all.map(compile);
  const text = (test: ValueTest | undefined, read: (call: Call) => string | undefined): void => {
    const passes = test && valueMatcher(test);
    if (passes) tests.push((call) => passes(read(call)));
  };
  const address = (ranges: Condition["peer"], read: (call: Call) => string): void => {
    const holds = ranges && withinFamily(ranges);
    if (holds) tests.push((call) => holds(read(call)));
  };

  if (any) {
    const options = any.map(compile);
    tests.push((call) => options.some((holds) => holds(call)));
  }
  if (not) {
    const holds = compile(not);
    tests.push((call) => !holds(call));
  }
  const byLine = { ...headers };
  for (const [name, each] of Object.entries(joined_headers)) {
    if (name.startsWith(":")) byLine[name] = [...(byLine[name] ?? []), ...each];
    else for (const test of each) text(test, (call) => joined(call, name));
  }
  if (Object.keys(byLine).length > 0) {
    const matches = matcher({ headers: byLine }, true);
    tests.push((call) => matches(subjectOf(call, true), splitTarget(call.request.target).path) !== NO);
  }
  text(condition.path, ({ request }) => splitTarget(request.target).path);
  text(condition.server_name, ({ exchange }) => exchange.connection.serverName ?? "");
  text(condition.port, ({ exchange: { connection } }) =>
    connection.local === UNIX_PEER ? "" : String(connection.localPort),
  );
  address(condition.client, ({ exchange }) => exchange.client);
  address(condition.peer, ({ exchange }) => exchange.connection.peer);
  address(condition.local, ({ exchange }) => exchange.connection.local);
  if (claim) tests.push(claimTest(claim));
  return (call) => tests.every((holds) => holds(call));
}

function joined(call: Call, name: string): string | undefined {
  const lines = headerLines(withUpgrade(call), name);
  return lines.length === 0 ? undefined : lines.join(",");
}

function claimTest({ at, listed, text, is }: NonNullable<Condition["claim"]>): Test {
  const matches = text && valueMatcher(text);
  const passes = (value: unknown): boolean => {
    // Tests hold their text as UTF-8 bytes, as headers are held.
    if (matches) return typeof value === "string" && matches(Buffer.from(value).toString("latin1"));
    return is === undefined ? value !== undefined : value === is;
  };
  return ({ exchange }) => {
    const value = valueAt(keptPayloads.get(exchange), at);
    return listed ? Array.isArray(value) && value.some(passes) : passes(value);
  };
}
