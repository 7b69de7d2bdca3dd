/** The keys of all providers of one config. Remote ones come through a cluster, when a token needs them. */
import type { ProviderConfig } from "../../../config/schema/envoy-guards.ts";
import type { Call } from "../../../core/call.ts";
import { Cancellation } from "../../../core/cancellation.ts";
import { asker } from "../../../policies/auth/ask.ts";
import type { AuthOptions } from "../../../policies/auth/engine.ts";
import { KeySet } from "../../../policies/auth/key-set.ts";
import { RemoteKeys } from "../../../policies/auth/remote-keys.ts";
import { ownAddress } from "../dialect.ts";
import { MAX_ANSWER_BYTES } from "./check.ts";

/** Undefined if no fresh keys can be had. */
export type Keys = (call: Call) => KeySet | undefined | Promise<KeySet | undefined>;

type Remote = NonNullable<ProviderConfig["remote"]>;

const parse = (text: string): KeySet => new KeySet(text, { secrets: true });
/** It bounds a fetch whose own timeout is off or longer. */
const MAX_FETCH_MS = 300_000;

export class ProviderKeys {
  readonly #local = new Map<string | undefined, KeySet>();
  readonly #remote = new Map<string, Keys>();

  constructor(providers: readonly ProviderConfig[]) {
    for (const { jwks } of providers)
      if (jwks !== undefined && !this.#local.has(jwks)) this.#local.set(jwks, parse(jwks));
  }

  of({ jwks, remote }: ProviderConfig, options: AuthOptions): Keys {
    if (remote === undefined) return () => this.#local.get(jwks);
    const id = JSON.stringify(remote);
    const keys = this.#remote.get(id) ?? fetched(remote, options);
    this.#remote.set(id, keys);
    return keys;
  }
}

function fetched({ url, upstream, timeout, cache }: Remote, options: AuthOptions): Keys {
  const { clock, records } = options;
  const { host, pathname, search } = new URL(url);
  const ask = asker(options.upstreams.get(upstream), timeout, options);
  const headers = Object.entries({
    host,
    "user-agent": "Go-browser",
    "x-envoy-internal": "true",
    "x-forwarded-for": ownAddress(),
    ...(timeout > 0 && { "x-envoy-expected-rq-timeout-ms": String(timeout) }),
  }).flat();
  /** The request in whose trace a fetch shows. */
  let first: Call | undefined;

  async function download(signal: AbortSignal): Promise<string> {
    // Others wait for this fetch too, so it goes on if that client leaves.
    const cancellation = new Cancellation();
    cancellation.owner = { onFault: (error) => records.events.fault(error) };
    signal.addEventListener("abort", () => cancellation.cancel("timeout"));
    const { status, cause, body } = await ask(
      { ...(first as Call), cancellation },
      {
        method: "GET",
        target: pathname + search,
        headers,
        hostHeader: "keep",
        body: undefined,
        keeps: () => MAX_ANSWER_BYTES,
      },
    );
    if (cause !== undefined || status !== 200) throw new Error(cause ?? `it answered ${status}`);
    if (body === undefined) throw new Error("its reply is larger than 1 MiB");
    return body.toString();
  }

  const manner = { parse, fetchMs: MAX_FETCH_MS, cooldownMs: 0, onDemand: true };
  const source = new RemoteKeys(host, download, { clock, events: records.events }, manner);
  return async (call) => {
    const askedAt = clock.now();
    const isFresh = (): boolean => askedAt < (source.fetchedAt ?? -Infinity) + cache;
    if (!isFresh()) {
      first = call;
      const refreshed = source.refresh(call.cancellation);
      first = undefined;
      await refreshed;
    }
    return isFresh() ? source.keys : undefined;
  };
}
