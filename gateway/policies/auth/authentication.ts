import { type AuthConfig, identityHeadersOf } from "../../config/schema/auth.ts";
import type { Config } from "../../config/schema/index.ts";
import type { Policy } from "../../core/call.ts";
import { declareSecret } from "../../core/redact.ts";
import { foldHeaderName } from "../../routing/fields.ts";
import type { AuthOptions, authPolicy } from "./engine.ts";
import type { Issuers } from "./issuers.ts";
import type { RemoteKeys, RemoteKeysOptions } from "./remote-keys.ts";

/** What the rest of the gateway knows of authentication. With no route that uses it, it loads nothing. */
export class Authentication {
  /**
   * The identity headers of all routes, folded; undefined if there are none. No client's request keeps one,
   * on any route: a host that believes the header cannot tell which route it came by.
   */
  reserved: ReadonlySet<string> | undefined;
  readonly #options: RemoteKeysOptions;
  #authPolicy: typeof authPolicy | undefined;
  #issuers: Issuers | undefined;

  constructor(options: RemoteKeysOptions) {
    this.#options = options;
  }

  /** Does what is slow or may fail; the returned function then switches over in one step. */
  async prepare({ routes }: Config): Promise<() => void> {
    const configs = routes.flatMap(({ auth }) => auth ?? []);
    const jwts = configs.flatMap(({ jwt }) => jwt ?? []);
    if (configs.length > 0) this.#authPolicy ??= (await import("./engine.ts")).authPolicy;
    if (jwts.length > 0) this.#issuers ??= new (await import("./issuers.ts")).Issuers(this.#options);
    const reserved = reservedBy(configs);
    return () => {
      for (const name of configs.flatMap(carriersOf)) declareSecret(name);
      this.reserved = reserved.size > 0 ? reserved : undefined;
      this.#issuers?.configure(jwts);
    };
  }

  policy(config: AuthConfig, options: AuthOptions): Policy {
    if (this.#authPolicy === undefined) throw new Error("a route's auth was not prepared");
    return this.#authPolicy(config, this.#issuers, options);
  }

  /** Undefined unless the keys come from a URL. */
  remoteKeys({ jwt }: AuthConfig): Pick<RemoteKeys, "fetchedAt" | "failing"> | undefined {
    return jwt && this.#issuers?.remoteKeys(jwt);
  }

  close(): void {
    this.#issuers?.close();
  }
}

/** The header and the query parameter in which clients send their credential. */
function carriersOf({ jwt, api_key }: AuthConfig): string[] {
  const { header, query } = jwt ?? api_key ?? {};
  return [header, query].filter((name) => name !== undefined);
}

/** A service may swap a client's credential for another. Only its own route then drops the client's. */
function reservedBy(configs: readonly AuthConfig[]): Set<string> {
  const reserved = new Set(configs.flatMap(identityHeadersOf).map(foldHeaderName));
  const carriers = configs.flatMap(({ jwt, api_key }) => (jwt ?? api_key)?.header ?? []);
  for (const name of ["authorization", "cookie", ...carriers]) reserved.delete(foldHeaderName(name));
  return reserved;
}
