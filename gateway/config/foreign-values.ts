/** Text that is a pattern or a variable to other tools, and that weir would take as it stands. */
import { PARAMETER, parameterNames } from "../core/template.ts";
import type { KeyPath } from "./problems.ts";
import { PARAMETER_USES } from "./references.ts";
import type { MatchConfig, ValueTest } from "./schema/match.ts";
import type { RouteConfig } from "./schema/route.ts";
import { findAll, isSection, valueAt } from "./tree.ts";

export type Findings = Generator<[KeyPath, string]>;

const escapeRegex = (text: string): string => text.replace(/[.+?^$()[\]{}|\\]/g, "\\$&");
const quoted = (text: string): string => `'${text.replaceAll("'", "''")}'`;

export function* foreignRouteValues(route: RouteConfig, hasTls: boolean): Findings {
  for (const pattern of ["match", "rate_limit.*.when", "fault.when"]) {
    for (const { key, value } of findAll(route, pattern)) {
      for (const [inner, message] of foreignMatch(value as MatchConfig, hasTls))
        yield [[...key, ...inner], message];
    }
  }
  for (const [index, { exact, ignore_case }] of route.cors?.origins.entries() ?? []) {
    const right = exact && originSpelling(ignore_case ? exact.toLowerCase() : exact);
    if (right) yield [["cors", "origins", index], `no browser sends this origin: write ${right}`];
  }
  for (const { key, value } of PARAMETER_USES.flatMap((pattern) => findAll(route, pattern))) {
    const message = unfilledParameter(String(value), route.match);
    if (message !== undefined) yield [key, message];
  }
  for (const { key, value } of ["rewrite.to", "redirect.replacement"].flatMap((each) =>
    findAll(route, each),
  )) {
    const right = String(value).replace(/\\(\d)/g, "$$$1");
    if (right !== value) yield [key, `a group is written with "$": write ${right}`];
  }
}

function* foreignMatch(match: MatchConfig, hasTls: boolean): Findings {
  for (const key of ["prefix", "starts_with", "path"] as const) {
    const right = pathSpelling(match[key] ?? "", key === "path");
    if (right !== undefined) yield [[key], `is matched as plain text, not as a pattern: write ${right}`];
  }
  const whole = match.regex && wholeRegex(match.regex);
  if (whole) yield [["regex"], `must match the whole path: write ${quoted(whole)}`];
  for (const [index, host] of match.host?.entries() ?? []) {
    const right = host === "_" ? '"*"' : host.startsWith(".") && `[${host.slice(1)}, "*${host}"]`;
    if (right) yield [["host", index], `no host has this name: write ${right}`];
  }
  if (match.server_name !== undefined && !hasTls) {
    const right = `host: ${JSON.stringify(match.server_name)}`;
    yield [
      ["server_name"],
      `is the name that a TLS client asks for, and no listener has "tls": write ${right}`,
    ];
  }
  for (const [index, method] of match.method?.entries() ?? []) {
    if (/^(\*|ALL|ANY)$/.test(method))
      yield [["method", index], 'is not a method: leave "method" out to take them all'];
    if (method.includes("|"))
      yield [["method", index], `is not a method: write [${method.replaceAll("|", ", ")}]`];
  }
  for (const part of ["headers", "query"] as const) {
    for (const [name, tests] of Object.entries(match[part] ?? {})) {
      // A media range such as `*/*` does hold a star.
      const right = name !== "accept" && tests.map(testSpelling).find(Boolean);
      if (right) yield [[part, name], `"*" is matched as plain text: write ${right}`];
    }
  }
}

/** `:id` as in Express, `{id}` as in Traefik and OpenAPI, `<id>` as in Flask. */
const NAMED_SEGMENT = /^(?::([A-Za-z_]\w*)|\{([A-Za-z_][\w-]*)(?::.*)?\}|<(?:\w+:)?([A-Za-z_]\w*)>)$/;

function pathSpelling(path: string, isWhole: boolean): string | undefined {
  const stem = path.replace(/\/(\*+|\.\*|\(\.\*\)|\*\w+|:\w+\*)$/, "");
  const isOpen = !isWhole || stem !== path;
  if (/\.[*+]|\\[.dw]|\][*+]|\(.*\|.*\)|\$$/.test(stem.replace(/\{\w+:[^/]*\}/g, "")))
    return `regex: ${quoted(isWhole || /[$*]$/.test(path) ? path : `${path}.*`)}`;
  const segments = (isOpen ? stem.replace(/\/$/, "") : stem).split("/");
  const names = segments.map((segment, at) =>
    segment === "*" ? `part${at}` : NAMED_SEGMENT.exec(segment)?.slice(1).find(Boolean),
  );
  const hasNames = names.some(Boolean);
  if (!stem.includes("*") && !hasNames) return stem === path ? undefined : `prefix: ${stem || "/"}`;
  if (!hasNames && /^[^*]*\*$/.test(stem)) return `starts_with: ${stem.slice(0, -1)}`;
  if (!isOpen && segments.every((segment, at) => names[at] || !segment.includes("*")))
    return `template: "${segments.map((segment, at) => (names[at] ? `{${names[at]}}` : segment)).join("/")}"`;
  const parts = segments.map((segment, at) =>
    names[at] ? "[^/]+" : escapeRegex(segment).replace(/\*+/g, ".*"),
  );
  return `regex: ${quoted(parts.join("/") + (isOpen ? "(/.*)?" : ""))}`;
}

/** Other tools search a path for an expression. */
function wholeRegex(regex: string): string | undefined {
  const bare = /^\/(\^.*)\/$/.exec(regex)?.[1] ?? regex.replace(/^~\s*/, "");
  if (/^\^(\\?\/|[\w-])*$/.test(bare)) return `${bare}.*`;
  const startsInside = /^(\\\.|\w(?![?*{]))/.test(bare) && !bare.replace(/\(.*\)/, "").includes("|");
  if (startsInside) return `.*${bare}${/[$*]$/.test(bare) ? "" : ".*"}`;
  return bare === regex ? undefined : bare;
}

function testSpelling({ exact }: ValueTest): string | undefined {
  if (exact === "*") return "{ present: true }";
  const [, before, text = "", after] = /^(\*?)([^*]+)(\*?)$/.exec(exact ?? "") ?? [];
  if (!before && !after) return undefined;
  return `{ ${before && after ? "contains" : before ? "suffix" : "prefix"}: ${quoted(text)} }`;
}

/** Undefined if `origin` is as browsers send it. */
function originSpelling(origin: string): string | undefined {
  if (origin === "*" || origin === "null") return undefined;
  if (/[\s,]/.test(origin))
    return `[${origin
      .split(/[\s,]+/)
      .filter(Boolean)
      .join(", ")}]`;
  const scheme = /^(localhost|127\.)/.test(origin) ? "http" : "https";
  const full = origin.includes("://") ? origin : `${scheme}://${origin}`;
  if (full.includes("*")) {
    const pattern = escapeRegex(full.replace(/\/\*?$/, "")).replace(/:\*$/, ":[0-9]+");
    return `{ regex: ${quoted(pattern.replaceAll("*", "[a-z0-9.-]+"))} }`;
  }
  const right = /^https?:/i.test(full) ? URL.parse(full)?.origin : full.replace(/\/$/, "");
  return right === origin ? undefined : right;
}

function unfilledParameter(text: string, { template }: MatchConfig): string | undefined {
  if (/\$\d/.test(text))
    return 'has no groups to fill in: name the parts in "match.template", and use them as {name}';
  if (template === undefined) {
    const isUnfilled = parameterNames(text).length > 0 && !PROXY_VARIABLE.test(text);
    return isUnfilled ? 'is sent as it stands: only a route with "match.template" has parameters' : undefined;
  }
  const known = parameterNames(template);
  const right = text.replace(/[:$]([A-Za-z_]\w*)/g, (whole, name) =>
    known.includes(name) ? `{${name}}` : whole,
  );
  return right === text ? undefined : `is sent as it stands: write "${right}"`;
}

/** As in a shell, a Caddyfile, or Traefik's templates. */
const ENVIRONMENT_VARIABLE = /\{(?:\$|env\.)(\w+)\}|\{\{\s*env "(\w+)"\s*\}\}|(?<![\w$])\$([A-Z][A-Z\d_]+)\b/;
const PROXY_VARIABLE =
  /\$(remote_addr|proxy_add_x_forwarded_for|scheme|host|server_name|request_uri|uri|request_id|http_\w+)\b|\{(remote_host|remote|scheme|host|uri|http\.[\w.-]+)\}/;
/** What these hold is not for weir to judge. */
const FREE_TEXT = new Set(["regex", "body", "json", "format"]);

/** The advice names only the variable, since the rest of the text may be a secret. */
export function variableAdvice(text: unknown): string | undefined {
  const name = typeof text === "string" && ENVIRONMENT_VARIABLE.exec(text)?.slice(1).find(Boolean);
  return name ? `a variable is filled in only in this form: write \${${name}}` : undefined;
}

export function* foreignVariables(value: unknown, key: KeyPath = [], parameters: string[] = []): Findings {
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) yield* foreignVariables(item, [...key, index], parameters);
  } else if (isSection(value)) {
    const template = valueAt(value, ["match", "template"]);
    const own = typeof template === "string" ? parameterNames(template) : parameters;
    for (const [name, inner] of Object.entries(value)) {
      if (!FREE_TEXT.has(name)) yield* foreignVariables(inner, [...key, name], own);
    }
  } else if (typeof value === "string" && /[${]/.test(value)) {
    const rest = value.replace(PARAMETER, (whole, name) => (parameters.includes(name) ? "" : whole));
    const advice = variableAdvice(value) ?? proxyVariableAdvice(rest, key);
    if (advice !== undefined) yield [key, advice];
  }
}

function proxyVariableAdvice(text: string, key: KeyPath): string | undefined {
  const [variable] = PROXY_VARIABLE.exec(text) ?? [];
  if (variable === undefined) return undefined;
  const said = `${variable} is sent as it stands`;
  if (key.includes("redirect"))
    return `${said}; give only what changes, like this: redirect: { scheme: https }`;
  if (!key.includes("request_headers")) return variable.startsWith("$") ? said : undefined;
  const header = String(key.findLast((step) => typeof step === "string")).toLowerCase();
  if (/^(host|x-request-id|x-forwarded-(for|proto|host))$/.test(header))
    return `${said}: leave this header out, since weir sends it`;
  if (!variable.includes("remote"))
    return `${said}: with "format: true", Envoy's %COMMAND% operators are filled in`;
  return `${said}; write it like this: request_headers: { format: true, set: { ${header}: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" } }`;
}
