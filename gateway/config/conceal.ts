/** The config with its secrets taken out. It errs towards hiding. */

import { isSecretName, REDACTED, redactTarget } from "../core/redact.ts";
import type { KeyPath } from "./problems.ts";
import type { Config } from "./schema/index.ts";
import { concealingReplacer } from "./source/secrets.ts";
import type { Substitution } from "./source/value.ts";

type Tree = Record<string | number, unknown>;

function isTree(value: unknown): value is Tree {
  return typeof value === "object" && value !== null;
}

/** A template may hold a secret of its own, as in `${KEY:-hunter2}`, so only the variables' names are shown. */
export function withNamesOnly(substitutions: readonly Substitution[]): Substitution[] {
  return substitutions.map((substitution) => ({
    ...substitution,
    template: [...substitution.template.matchAll(/\$\{(\w+)/g)].map(([, name]) => `\${${name}}`).join(""),
  }));
}

export function concealConfig(config: Config, substitutions: readonly Substitution[]): unknown {
  const named = withNamesOnly(substitutions);
  const copy = JSON.parse(JSON.stringify(config, concealingReplacer(named))) as Tree;
  for (const { key, template } of named) overwrite(copy, key, template);
  return conceal(copy, []);
}

/** Covers what was parsed into another form, such as an address. The model has lists where the file may have one item. */
function overwrite(tree: Tree, [step, ...rest]: KeyPath, template: string): void {
  if (step === undefined) return;
  if (step === "listen" && "listeners" in tree) {
    tree.listeners = template;
  } else if (Array.isArray(tree) && typeof step === "string") {
    if (isTree(tree[0])) overwrite(tree[0], [step, ...rest], template);
  } else if (Object.hasOwn(tree, step)) {
    const child = tree[step];
    if (rest.length > 0 && isTree(child) && holds(child, rest)) overwrite(child, rest, template);
    else tree[step] = template;
  }
}

function holds(tree: Tree, [step = ""]: KeyPath): boolean {
  return Array.isArray(tree) && typeof step === "string" ? isTree(tree[0]) && step in tree[0] : step in tree;
}

/** `keys` leads to the value, without the positions in lists. */
function isSecret(keys: readonly string[]): boolean {
  // The rest of `auth` only says what is checked.
  if (keys[0] === "routes" && keys[1] === "auth") return keys[3] === "keys" || keys[3] === "jwks_file";
  if (keys[0] === "routes" && keys[1] === "jwt_authn" && keys[2] === "providers")
    return keys.at(-1) === "jwks";
  // An upstream may well be called `auth`.
  const settings = keys[0] === "upstreams" ? keys.slice(2) : keys;
  const headers = settings.findIndex((key) => /(^|_)headers$/.test(key));
  const below = headers === -1 ? [] : settings.slice(headers + 1);
  const isHeaderValue = below.length > 0 && below.join() !== "remove";
  return isHeaderValue || settings.some((key) => key === "webhook" || isSecretName(key));
}

export function conceal(value: unknown, keys: readonly string[]): unknown {
  if (Array.isArray(value)) return value.map((item) => conceal(item, keys));
  if (isTree(value)) {
    return Object.fromEntries(
      Object.entries(value).map(([key, child]) => [key, conceal(child, [...keys, key])]),
    );
  }
  if (typeof value === "number" && keys.includes("json") && isSecret(keys)) return REDACTED;
  if (typeof value !== "string") return value;
  return isSecret(keys) || value.includes("PRIVATE KEY") ? REDACTED : redactTarget(value);
}
