/** `--listen` and `--admin` beside a file: the flag wins. */
import { ConfigError, type KeyPath, type Problem } from "./problems.ts";
import type { Source } from "./source/index.ts";
import { isSection } from "./tree.ts";

export interface AddressFlags {
  listen?: string | undefined;
  admin?: string | undefined;
}

/** The source as if it held the flags' addresses. A problem with one of those names its flag. */
export function withAddressFlags(source: Source, { listen, admin }: AddressFlags): Source {
  if ((listen === undefined && admin === undefined) || !isSection(source.value)) return source;
  const value = { ...source.value };
  if (admin !== undefined) value.admin = admin;
  if (listen !== undefined && value.listeners === undefined) value.listen = listen;
  else if (listen !== undefined) value.listeners = moved(value.listeners, listen);

  function flagFor(key: KeyPath): string | undefined {
    const path = key.filter((step) => typeof step === "string").join(".");
    if (admin !== undefined && path === "admin") return "--admin";
    return listen !== undefined && /^listen(ers(\.address)?)?$/.test(path) ? "--listen" : undefined;
  }
  const stillHolds = ({ key }: { key: KeyPath }): boolean => flagFor(key) === undefined;
  return {
    value,
    substitutions: source.substitutions.filter(stillHolds),
    problems: source.problems.filter(stillHolds),
    place(problem: Problem): Problem {
      const flag = flagFor(problem.key);
      return flag === undefined ? source.place(problem) : { ...problem, key: [flag] };
    },
  };
}

function moved(listeners: unknown, address: string): unknown {
  if (!Array.isArray(listeners)) return isSection(listeners) ? { ...listeners, address } : address;
  if (listeners.length <= 1) return [moved(listeners[0], address)];
  const message = `the config has ${listeners.length} listeners, and the flag can move only a lone one`;
  throw new ConfigError([{ key: ["--listen"], message }]);
}
