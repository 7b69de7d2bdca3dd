/** Checks that span several keys. They read the draft, so they run even when the schema fails. */
import { parameterNames } from "../core/template.ts";
import { upstreamsWithoutHttp2 } from "./grpc-upstreams.ts";
import { formatKey, type KeyPath, MAX_PRINTED_PROBLEMS, type Problem } from "./problems.ts";
import { type Address, formatAddress, listenerAddress } from "./schema/addresses.ts";
import { suggest } from "./suggest.ts";
import { type Found, findAll, isScalar, isSection, valueAt } from "./tree.ts";

interface Named {
  key: KeyPath;
  name: string;
}

interface Port {
  key: KeyPath;
  address: Address;
  isDefault: boolean;
}

const UPSTREAM_REFERENCES = [
  "routes.*.upstream",
  "routes.*.split.*.upstream",
  "routes.*.mirror.*.upstream",
  "routes.*.mirror.*.compare.baseline",
  "routes.*.fallback.*.upstream",
  "routes.*.auth.forward.upstream",
  "routes.*.ext_authz.*.upstream",
  "routes.*.jwt_authn.*.providers.NAME.remote.upstream",
];
export const PARAMETER_USES = [
  "rewrite.path",
  "rewrite.prefix",
  "redirect.to",
  "redirect.path",
  "redirect.prefix",
];
const DEFAULT_ADDRESSES = { listen: "127.0.0.1:10000", admin: "127.0.0.1:9901" };
const MAX_LISTED_NAMES = 8;

export function checkReferences(draft: unknown): Problem[] {
  const listeners = listenerNames(draft);
  const routes = findAll(draft, "routes.*");
  return [
    ...unknownUpstreams(draft),
    ...unknownNames(
      "listener",
      names(findAll(draft, "routes.*.match.listener.*")),
      listeners.map(({ name }) => name),
    ),
    ...repeatedNames(names(findAll(draft, "routes.*.name"))),
    ...repeatedNames(names(findAll(draft, "listeners.*.name"))),
    ...routes.flatMap(({ key, value }) => repeatedNames(names(findAll(value, "rate_limit.*.name", key)))),
    ...sharedPorts(draft),
    ...upstreamsWithoutHttp2(draft),
    ...routes.flatMap(prefixesWithoutMatch),
    ...routes.flatMap(unknownParameters),
  ];
}

export function upstreamReferences(config: unknown): Named[] {
  return names(UPSTREAM_REFERENCES.flatMap((pattern) => findAll(config, pattern)));
}

function names(found: Found[]): Named[] {
  return found.flatMap(({ key, value }) => (isScalar(value) ? [{ key, name: String(value).trim() }] : []));
}

function unknownUpstreams(draft: unknown): Problem[] {
  const upstreams = valueAt(draft, ["upstreams"]) ?? {};
  if (!isSection(upstreams)) return [];
  const known = Object.keys(upstreams).map((name) => name.trim());
  return unknownNames("upstream", upstreamReferences(draft), known);
}

function unknownNames(kind: string, uses: Named[], known: string[]): Problem[] {
  const defined = new Set(known);
  return uses
    .filter(({ name }) => !defined.has(name))
    .map(({ key, name }, index) => {
      const message = `no ${kind} is named "${name}"`;
      if (kind === "upstream" && /^https?:\/\/[^@]*$|^[\w.-]+:\d+$/.test(name))
        return {
          key,
          message: `${message}; give the address a name, like this: upstreams: { app: { hosts: ["${name}"] } }`,
        };
      // Each suggestion scans every name, so only problems that get printed have one.
      const suggestion = index < MAX_PRINTED_PROBLEMS ? suggest(name, known) : undefined;
      if (suggestion !== undefined || known.length > MAX_LISTED_NAMES) return { key, message, suggestion };
      if (known.length === 0) return { key, message: `${message}; define it under "${kind}s"` };
      return { key, message: `${message}; the ${kind}s are ${known.map((each) => `"${each}"`).join(", ")}` };
    });
}

function repeatedNames(named: Named[]): Problem[] {
  const firstUse = new Map<string, KeyPath>();
  return named.flatMap(({ key, name }) => {
    const earlier = firstUse.get(name);
    if (earlier === undefined) firstUse.set(name, key);
    return earlier
      ? [{ key, message: `"${name}" is already the name of ${formatKey(earlier.slice(0, -1))}` }]
      : [];
  });
}

function portAt(draft: unknown, key: KeyPath, preset?: string): Port[] {
  const written = valueAt(draft, key);
  const address = listenerAddress.safeParse(written ?? preset).data;
  return address ? [{ key, address, isDefault: written === undefined }] : [];
}

function listenerPorts(draft: unknown): Port[] {
  if (valueAt(draft, ["listeners"]) === undefined) return portAt(draft, ["listen"], DEFAULT_ADDRESSES.listen);
  return findAll(draft, "listeners.*.address").flatMap(({ key }) => portAt(draft, key));
}

function listenerNames(draft: unknown): Named[] {
  const unnamed = listenerPorts(draft)
    .filter(({ key }) => key.length === 1 || valueAt(draft, [...key.slice(0, -1), "name"]) === undefined)
    .map(({ key, address }) => ({ key, name: formatAddress(address) }));
  return [...names(findAll(draft, "listeners.*.name")), ...unnamed];
}

function sharedPorts(draft: unknown): Problem[] {
  const ports = [...listenerPorts(draft), ...portAt(draft, ["admin"], DEFAULT_ADDRESSES.admin)];
  const taken = new Map<number, Port[]>();
  // Defaults go first, so that the problem lands on a key that is in the file.
  return ports
    .filter(({ address }) => address.port !== 0 || address.path !== undefined)
    .sort((a, b) => Number(b.isDefault) - Number(a.isDefault))
    .flatMap((port) => {
      const others = taken.get(port.address.port) ?? [];
      const rival = others.find(
        ({ address }) => address.path === port.address.path && overlap(address.host, port.address.host),
      );
      if (rival === undefined) {
        taken.set(port.address.port, [...others, port]);
        return [];
      }
      const owner = formatKey(rival.key.slice(0, 2)) + (rival.isDefault ? " by default" : "");
      return [
        {
          key: port.key,
          message: `this ${port.address.path ? "socket" : "port"} is already used by ${owner}`,
        },
      ];
    });
}

function overlap(...hosts: [string, string]): boolean {
  const [a, b] = hosts.map((host) => (host.toLowerCase() === "localhost" ? "127.0.0.1" : host));
  if (a === b || hosts.includes("::")) return true;
  return hosts.includes("0.0.0.0") && !hosts.some((host) => host.includes(":"));
}

function unknownParameters({ key, value: route }: Found): Problem[] {
  const template = valueAt(route, ["match", "template"]);
  if (typeof template !== "string") return [];
  const known = parameterNames(template);
  return PARAMETER_USES.flatMap((pattern) => names(findAll(route, pattern, key))).flatMap((use) =>
    parameterNames(use.name)
      .filter((name) => !known.includes(name))
      .map((name) => ({
        key: use.key,
        message: `the route's template has no {${name}}`,
        suggestion: suggest(name, known),
      })),
  );
}

function prefixesWithoutMatch({ key, value: route }: Found): Problem[] {
  if (valueAt(route, ["match", "regex"]) === undefined) return [];
  return [...findAll(route, "rewrite.prefix", key), ...findAll(route, "redirect.prefix", key)].map(
    (found) => ({
      key: found.key,
      message: `a route that matches by regex has no prefix to replace; use ${found.key.includes("rewrite") ? '"regex" and "to"' : '"path" or "to"'}`,
    }),
  );
}
