/** The HTTP `rbac` filter. Its policies and its matcher both become one ordered list of rules. */
import { typed } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";
import { STATISTICS } from "../reasons.ts";
import { byName, headerTests, stringTest } from "../routes/matchers.ts";
import { JWT_METADATA } from "./jwt-authn.ts";

/** LOG only marks a request. */
const ACTIONS = { ALLOW: "allow", DENY: "deny", LOG: "log" };
const ADDRESSES = {
  permission: { destination_ip: "local" },
  principal: { source_ip: "peer", direct_remote_ip: "peer", remote_ip: "client" },
};

type Side = keyof typeof ADDRESSES;

/** Undefined if it enforces nothing. */
export function rbac(config: Message): Part | undefined {
  config.named("RBAC").oneOf("rules", "matcher");
  config.ignore(STATISTICS, "shadow_rules", "shadow_matcher", "shadow_rules_stat_prefix");
  config.ignore(STATISTICS, "rules_stat_prefix", "track_per_rule_stats");
  const policies = config.child("rules");
  const matcher = config.child("matcher");
  const rules = policies ? fromPolicies(policies) : matcher && fromMatcher(matcher);
  return rules && config.yields({ rules });
}

export function rbacPerRoute(config: Message): Part {
  const own = config.named("RBACPerRoute").child("rbac");
  return { own: own && rbac(own) };
}

function fromPolicies(message: Message): Part[] | undefined {
  const action = message.choice("action", ACTIONS) ?? "allow";
  const policies = message.section("policies");
  const rules = policies.names.sort().map((name) => {
    const policy = policies.section(name).named("Policy").require("permissions", "principals");
    policy.forbid("weir does not evaluate CEL", "condition", "checked_condition");
    const some = (side: Side): Part => ({
      any: policy.children(`${side}s`).map((each) => condition(each, side)),
    });
    return policy.yields({ name, when: { all: [some("permission"), some("principal")] }, action });
  });
  if (action === "log") return message.note("action", "ignored: LOG refuses nothing") ?? undefined;
  return action === "allow" ? rules : [...rules, { name: "none", action: "allow" }];
}

/** A `Permission` or a `Principal`. */
function condition(message: Message, side: Side): Part {
  const isPermission = side === "permission";
  const noun = isPermission ? "rule" : "id";
  message.named(isPermission ? "Permission" : "Principal").oneOf(...message.names);
  if (!message.names.some((name) => message.has(name)))
    message.refuse(undefined, "needs a test, such as any: true");
  if (message.flag("any") === false) message.refuse("any", "can only be true");
  if (!isPermission) message.forbid("weir cannot match on a client's certificate", "authenticated");
  const inner = (field: string): Part[] | undefined =>
    message
      .child(field)
      ?.require(`${noun}s`)
      .children(`${noun}s`)
      .map((each) => condition(each, side));
  const negated = message.child(`not_${noun}`);
  const header = message.child("header");
  const path = message.child("url_path")?.require("path").child("path");
  const metadata = message.child("metadata") ?? sourced(message.child("sourced_metadata"));
  const addresses = Object.entries(ADDRESSES[side]).flatMap(([field, key]) => {
    const range = message.child(field)?.require("address_prefix");
    return range ? [[key, [`${range.text("address_prefix")}/${range.count("prefix_len") ?? 0}`]]] : [];
  });
  return message.yields({
    all: inner(`and_${noun}s`),
    any: inner(`or_${noun}s`),
    not: negated && condition(negated, side),
    headers: header && byName(headerTests([header])),
    path: path && stringTest(path),
    ...Object.fromEntries(addresses),
    ...(isPermission && destination(message)),
    ...(metadata && claim(metadata)),
  });
}

function destination(permission: Message): Part {
  const name = permission.child("requested_server_name");
  const port = permission.count("destination_port");
  const range = permission.child("destination_port_range");
  const ports = range && { from: range.count("start") ?? 0, below: range.count("end") ?? 0 };
  return { server_name: name && stringTest(name), port: port === undefined ? ports : { exact: port } };
}

function sourced(message: Message | undefined): Message | undefined {
  if (message?.word("metadata_source", ["DYNAMIC", "ROUTE"]) === "ROUTE")
    message.refuse("metadata_source", "weir keeps no metadata of routes");
  return message?.require("metadata_matcher").child("metadata_matcher");
}

function claim(metadata: Message): Part {
  if (metadata.require("filter", "path", "value").text("filter") !== JWT_METADATA)
    metadata.refuse("filter", `weir keeps only the metadata of ${JWT_METADATA}`);
  const at = metadata.children("path").map((segment) => segment.require("key").text("key"));

  function test(value: Message, listed?: true): Part {
    value.named("ValueMatcher").oneOf(...value.names);
    const list = listed ? undefined : value.child("list_match");
    if (list) return test(list.require("one_of").section("one_of"), true);
    const options = value.child("or_match")?.require("value_matchers").children("value_matchers");
    if (options) return { any: options.map((each) => test(each, listed)) };
    const text = value.child("string_match");
    const is = value.flag("bool_match");
    if (!value.flag("present_match") && text === undefined && is === undefined)
      value.refuse(undefined, "weir needs a test of text, of a boolean, or present_match: true");
    return { claim: value.yields({ at, listed, text: text && stringTest(text), is }) };
  }
  const found = test(metadata.section("value"));
  return metadata.flag("invert") ? { not: found } : found;
}

function fromMatcher(matcher: Message): Part[] {
  const fields = matcher.named("Matcher (rbac)").section("matcher_list").children("matchers");
  const otherwise = matcher.child("on_no_match");
  return [
    ...fields.map((field) =>
      field.require("predicate", "on_match").yields({
        when: predicate(field.section("predicate")),
        ...actionOf(field.section("on_match")),
      }),
    ),
    ...(otherwise ? [actionOf(otherwise)] : []),
  ];
}

function extensionIn(holder: Message, field: string, type: string): Message | undefined {
  const extension = holder.require(field).child(field);
  const found =
    extension && typed(extension.section("typed_config"), extension.text("name") ?? "", extension);
  return found?.type === type ? found.config : found?.refuse();
}

function actionOf(onMatch: Message): Part {
  const action = extensionIn(onMatch, "action", "Action");
  return {
    name: action?.require("name").text("name"),
    action: action?.choice("action", ACTIONS) === "deny" ? "deny" : "allow",
  };
}

function predicate(message: Message): Part {
  message.oneOf(...message.names);
  const list = (field: string): Part[] | undefined =>
    message.child(field)?.require("predicate").children("predicate").map(predicate);
  const negated = message.child("not_matcher");
  const parts = message.yields({
    all: list("and_matcher"),
    any: list("or_matcher"),
    not: negated && predicate(negated),
  });
  if (Object.keys(parts).length > 0) return parts;
  const single = message.require("single_predicate").section("single_predicate");
  const name = extensionIn(single, "input", "HttpRequestHeaderMatchInput")
    ?.require("header_name")
    .text("header_name");
  const test = stringTest(single.require("value_match").section("value_match"));
  return single.yields({ joined_headers: { [name?.toLowerCase() ?? ""]: [test] } });
}
