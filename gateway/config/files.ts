/** The files that a config names: certificates, their keys, authorities, and the keys of tokens' issuers. */
import { createPrivateKey, X509Certificate } from "node:crypto";
import { resolve } from "node:path";
import { createSecureContext } from "node:tls";
import { ConfigError, type KeyPath, type Problem } from "./problems.ts";
import { isKeyText, parseKeys } from "./public-keys.ts";
import type { Config } from "./schema/index.ts";
import { isPem } from "./schema/listener-tls.ts";
import { decode } from "./source/decode.ts";
import { readBytes } from "./source/read.ts";
import { type Found, findAll, valueAt } from "./tree.ts";

const CERTIFICATES = ["cert", "ca", "client_ca"];
const KEYS = ["key"];

/** Every section in which those keys may stand. */
function sections(config: Config): Found[] {
  return [
    ...findAll(config, "listeners.*.tls"),
    ...findAll(config, "listeners.*.tls.certificates.*"),
    ...Object.entries(config.upstreams).flatMap(([name, each]) => findAll(each, "tls", ["upstreams", name])),
  ];
}

function texts(config: Config, names: readonly string[]): { key: KeyPath; text: string }[] {
  return sections(config)
    .flatMap(({ key, value }) => names.flatMap((name) => findAll(value, name, key)))
    .flatMap(({ key, value }) => (typeof value === "string" ? [{ key, text: value }] : []));
}

function issuerKeys({ routes }: Config): { key: KeyPath; text: string }[] {
  return routes.flatMap(({ auth }, index) => {
    const text = auth?.jwt?.jwks_file;
    return text === undefined ? [] : { key: ["routes", index, "auth", "jwt", "jwks_file"], text };
  });
}

/** `folder` is where relative paths start. */
export function namedFiles(config: Config, folder: string): { key: KeyPath; path: string }[] {
  return [
    ...texts(config, [...CERTIFICATES, ...KEYS]).filter(({ text }) => !isPem(text)),
    ...issuerKeys(config).filter(({ text }) => !isKeyText(text)),
  ].map(({ key, text }) => ({ key, path: resolve(folder, text) }));
}

/**
 * The config with each file's text in place of its path, so that a renewed certificate is a change
 * like any other. Throws a `ConfigError` unless all of it can be used.
 */
export async function readFiles(config: Config, folder: string): Promise<Config> {
  const files = namedFiles(config, folder);
  const read = files.length === 0 ? config : writableCopy(config);
  const problems: Problem[] = [];
  for (const { key, path } of files) {
    try {
      const section = valueAt(read, key.slice(0, -1)) as Record<string, string>;
      section[String(key.at(-1))] = decode(await readBytes(path), path).text;
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      problems.push({ key, message: `${path}: ${error.problems[0]?.message}` });
    }
  }
  if (problems.length === 0) problems.push(...unreadable(read));
  if (problems.length === 0) problems.push(...unusablePairs(read));
  if (problems.length > 0) throw new ConfigError(problems);
  return read;
}

/** Routes may be many, so only those that name a file are copied. */
function writableCopy(config: Config): Config {
  const { listeners, upstreams } = config;
  const routes = config.routes.map((route) =>
    route.auth?.jwt?.jwks_file === undefined ? route : { ...route, auth: structuredClone(route.auth) },
  );
  return { ...config, ...structuredClone({ listeners, upstreams }), routes };
}

function unreadable(config: Config): Problem[] {
  const certificates = texts(config, CERTIFICATES)
    .filter(({ text }) => !holdsCertificates(text))
    .map(({ key }) => ({ key, message: "holds no certificate in PEM form, or a damaged one" }));
  const keys = texts(config, KEYS)
    .filter(({ text }) => failureOf(() => createPrivateKey({ key: text, passphrase: "" })))
    .map(({ key, text }) => ({
      key,
      message: text.includes("ENCRYPTED")
        ? "the key is encrypted; decrypt it with openssl pkey"
        : "holds no private key in PEM form",
    }));
  // Many routes may name one file.
  const distinct = new Map(issuerKeys(config).map(({ key, text }) => [text, key]));
  const issuers = [...distinct].flatMap(([text, key]) => {
    const failure = failureOf(() => parseKeys(text));
    return failure ? { key, message: failure.message } : [];
  });
  return [...certificates, ...keys, ...issuers];
}

/** A file caught half-written would pass with part of its chain, so every block is read. */
function holdsCertificates(text: string): boolean {
  const blocks = certificateBlocks(text);
  return blocks.length > 0 && blocks.every((block) => !failureOf(() => new X509Certificate(block)));
}

export function certificateBlocks(text: string): string[] {
  return text.match(/-----BEGIN (TRUSTED )?CERTIFICATE-----[^-]*(-----END [A-Z ]+-----)?/g) ?? [];
}

function unusablePairs(config: Config): Problem[] {
  return sections(config).flatMap(({ key: at, value }) => {
    const { cert, key } = (value ?? {}) as { cert?: string; key?: string };
    if (cert === undefined || key === undefined) return [];
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
      return [{ key: [...at, "key"], message: "is not the key of the first certificate in cert" }];
    const failure = failureOf(() => createSecureContext({ cert, key }));
    return failure ? [{ key: [...at, "cert"], message: `TLS cannot use it: ${failure.message}` }] : [];
  });
}

function failureOf(attempt: () => unknown): Error | undefined {
  try {
    attempt();
    return undefined;
  } catch (error) {
    return error as Error;
  }
}
