import { isDeepStrictEqual } from "node:util";
import type { Config } from "../../config/schema/index.ts";
import { TokenSource, type TokenSourceOptions } from "./token-source.ts";

/** Every upstream's token. One whose credentials a new config leaves as they were keeps it. */
export class Tokens {
  /** Replaced by a reload, never edited, so a request ends on the credentials that it began with. */
  sources: ReadonlyMap<string, TokenSource> = new Map();
  readonly #options: TokenSourceOptions;

  constructor(options: TokenSourceOptions) {
    this.#options = options;
  }

  configure(upstreams: Config["upstreams"]): void {
    const sources = new Map<string, TokenSource>();
    for (const [name, { credentials }] of Object.entries(upstreams)) {
      if (credentials === undefined) continue;
      const old = this.sources.get(name);
      const unchanged = old !== undefined && isDeepStrictEqual(old.config, credentials.oauth2);
      sources.set(name, unchanged ? old : new TokenSource(name, credentials.oauth2, this.#options));
    }
    for (const [name, old] of this.sources) if (sources.get(name) !== old) old.retire();
    this.sources = sources;
  }

  close(): void {
    for (const source of this.sources.values()) source.close();
  }
}
