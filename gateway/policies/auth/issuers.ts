/** The key sources of all routes. This file is the way to jose, and is loaded only once a config has a `jwt`. */
import type { JwtConfig } from "../../config/schema/auth.ts";
import { download } from "./download.ts";
import { jwt } from "./jwt.ts";
import { fixedKeys, type KeySource } from "./key-set.ts";
import { RemoteKeys, type RemoteKeysOptions } from "./remote-keys.ts";
import type { Authenticator } from "./verdict.ts";

export class Issuers {
  readonly #options: RemoteKeysOptions;
  #byUrl = new Map<string | undefined, RemoteKeys>();
  #byText = new Map<string, KeySource>();

  constructor(options: RemoteKeysOptions) {
    this.#options = options;
  }

  /** Routes with one URL share its keys, and keep them through a reload. */
  configure(configs: readonly JwtConfig[]): void {
    const old = this.#byUrl;
    this.#byUrl = new Map();
    this.#byText = new Map();
    for (const { jwks_url: url } of configs) {
      if (url !== undefined && !this.#byUrl.has(url)) this.#byUrl.set(url, old.get(url) ?? this.#open(url));
    }
    for (const [url, keys] of old) if (!this.#byUrl.has(url)) keys.retire();
  }

  remoteKeys({ jwks_url }: JwtConfig): RemoteKeys | undefined {
    return this.#byUrl.get(jwks_url);
  }

  /** By now `jwks_file` holds the file's text. */
  authenticator(config: JwtConfig): Authenticator {
    return jwt(config, this.remoteKeys(config) ?? this.#fixed(config.jwks_file ?? ""), this.#options.clock);
  }

  close(): void {
    for (const keys of this.#byUrl.values()) keys.close();
  }

  #open(url: string): RemoteKeys {
    // The rest of a URL may hold a secret.
    const keys = new RemoteKeys(new URL(url).host, download(url), this.#options);
    keys.start();
    return keys;
  }

  #fixed(text: string): KeySource {
    const keys = this.#byText.get(text) ?? fixedKeys(text);
    this.#byText.set(text, keys);
    return keys;
  }
}
