/** Gathers the replies to one request, and hands them to the judge. Production is only watched. */
import type { MirrorConfig } from "../../config/schema/mirror.ts";
import type { Handler, UpstreamCall } from "../../proxy/call.ts";
import type { Reply } from "../../proxy/reply.ts";
import type { Services } from "../../proxy/services.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import { type Comparison, Incomparable, MAX_QUOTED_BODY } from "./comparison.ts";
import type { Trial } from "./comparisons.ts";
import { Copier, type Order } from "./copier.ts";
import { type CopyMaker, copyMaker } from "./copy-request.ts";
import type { Case, Judge } from "./judge.ts";
import type { Tally } from "./report/tally.ts";
import { Witness } from "./witness.ts";

const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS", "QUERY"]);

interface Baseline {
  readonly upstream: Upstream;
  readonly copier: Copier;
  readonly copyOf: CopyMaker;
}

export class Comparer {
  readonly #trial: Trial;
  readonly #mirror: MirrorConfig;
  readonly #copier: Copier;
  readonly #baseline: Baseline | undefined;
  readonly #services: Services;
  readonly #judge: Promise<Judge>;

  constructor(trial: Trial, mirror: MirrorConfig, copier: Copier, send: Handler, services: Services) {
    const { baseline } = trial.config;
    this.#trial = trial;
    this.#mirror = mirror;
    this.#copier = copier;
    this.#services = services;
    this.#baseline =
      baseline === undefined
        ? undefined
        : {
            upstream: services.upstreams.get(baseline),
            copier: new Copier(mirror, send, services),
            // It sees no credential that staging may not, but it keeps production's `Host`.
            copyOf: copyMaker(
              { headers: mirror.headers, timeout: mirror.timeout },
              services.rules.envoyHeaders,
            ),
          };
    this.#judge = import("./judge.ts").then(({ Judge }) => new Judge(trial.config));
  }

  /** Starts to watch production. The returned function sends the copies, once the request is whole. */
  begin(call: UpstreamCall, reply: Promise<Reply>, order: Order): () => Promise<void> {
    const { tally } = this.#trial;
    const production = this.#witness();
    // Production may answer before the request is whole, and its body has to be seen from the first byte.
    production.watch(call.exchange, reply);
    return () => this.#compare(call, order, production, tally);
  }

  async #compare(call: UpstreamCall, order: Order, production: Witness, tally: Tally): Promise<void> {
    const { clock, records } = this.#services;
    const { exchange, request } = call;
    const wholeAt = clock.now();
    const { body } = request;
    const original = {
      exchange,
      body: body && ((body.bytes <= MAX_QUOTED_BODY && body.whole()) || "not_kept"),
    } as const;
    const staging = this.#witness();
    const baseline = SAFE_METHODS.has(request.method) && this.#baseline ? this.#witness() : undefined;
    // Production has no deadline of its own once its body flows.
    const timer = clock.after(this.#mirror.timeout, () => production.stop());
    const copies = Promise.all([
      staging.ask(this.#copier, order),
      baseline && this.#askBaseline(baseline, call),
    ]);
    copies.catch((error: unknown) => records.events.fault(error));
    const copy = { sentAt: wholeAt };
    tally.awaited.add(copy);
    void staging.heard.then(() => tally.awaited.delete(copy));

    let result: Comparison["result"] = "skipped";
    let isStream = false;
    try {
      const replies = await gather(production, staging, baseline);
      const pair = { original, requests: [request, order.request], ...replies };
      isStream = replies.production.body === "stream";
      const judge = await this.#judge;
      const findings = await this.#services.comparisons.queue.run(() => judge.hear(pair));
      result = tally.add(findings) ? "match" : "mismatch";
    } catch (error) {
      if (!(error instanceof Incomparable)) throw error;
      tally.skip(error.reason);
    } finally {
      timer.cancel();
      for (const witness of [production, staging, baseline]) witness?.release();
    }

    const sides = { production: production.showing(wholeAt), staging: staging.showing(wholeAt, isStream) };
    if (sides.production !== undefined) tally.production.add(sides.production);
    if (sides.staging !== undefined) tally.staging.add(sides.staging);
    records.comparisons.emit({ route: this.#trial.route, result, ...sides });
  }

  #askBaseline(witness: Witness, call: UpstreamCall): Promise<void> | undefined {
    if (this.#baseline === undefined) return;
    const { upstream, copier, copyOf } = this.#baseline;
    return witness.ask(copier, { exchange: call.exchange, upstream, request: copyOf(call) });
  }

  #witness(): Witness {
    return new Witness(this.#trial.config.max_body, this.#services.allowance);
  }
}

/** Throws `Incomparable` unless every side replied. */
async function gather(
  production: Witness,
  staging: Witness,
  baseline: Witness | undefined,
): Promise<Pick<Case, "production" | "staging" | "baseline">> {
  const theirs = await staging.heard;
  if (theirs === "absent") throw new Incomparable("dropped");
  const ours = await production.heard;
  if (typeof ours === "string") throw new Incomparable("production_failed");
  if (theirs === "failed") throw new Incomparable("staging_failed");
  const control = await baseline?.heard;
  if (typeof control === "string") throw new Incomparable("baseline_failed");
  return { production: ours, staging: theirs, baseline: control };
}
