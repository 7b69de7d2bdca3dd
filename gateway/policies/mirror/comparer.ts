/** Gathers the replies to one request, and hands them to the differ. Production is only watched. */

import type { MirrorConfig } from "../../config/schema/mirror.ts";
import type { Comparison } from "../../core/comparison.ts";
import type { Reply } from "../../core/reply.ts";
import type { UpstreamCall, UpstreamHandler } from "../../upstream/call.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import { Incomparable, MAX_QUOTED_BODY } from "./comparison.ts";
import type { ComparedMirror } from "./comparisons.ts";
import { Copier, type CopyRequest } from "./copier.ts";
import { type CopyMaker, copyMaker } from "./copy-request.ts";
import type { Differ, ReplyPair } from "./differ.ts";
import type { MirrorOptions } from "./options.ts";
import type { Tally } from "./report/tally.ts";
import { SideRecorder } from "./side-recorder.ts";

const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS", "QUERY"]);

interface Baseline {
  readonly upstream: Upstream;
  readonly copier: Copier;
  readonly copyOf: CopyMaker;
}

export class Comparer {
  readonly #compared: ComparedMirror;
  readonly #mirror: MirrorConfig;
  readonly #copier: Copier;
  readonly #baseline: Baseline | undefined;
  readonly #options: MirrorOptions;
  readonly #differ: Promise<Differ>;

  constructor(
    compared: ComparedMirror,
    mirror: MirrorConfig,
    copier: Copier,
    send: UpstreamHandler,
    options: MirrorOptions,
  ) {
    const { baseline } = compared.config;
    this.#compared = compared;
    this.#mirror = mirror;
    this.#copier = copier;
    this.#options = options;
    this.#baseline =
      baseline === undefined
        ? undefined
        : {
            upstream: options.upstreams.get(baseline),
            copier: new Copier(mirror, send, options),
            // It sees no credential that staging may not, but it keeps production's `Host`.
            copyOf: copyMaker({ headers: mirror.headers, timeout: mirror.timeout }, options),
          };
    this.#differ = import("./differ.ts").then(({ Differ }) => new Differ(compared.config));
  }

  /** Starts to watch production. The returned function sends the copies, once the request is whole. */
  begin(call: UpstreamCall, reply: Promise<Reply>, copyRequest: CopyRequest): () => Promise<void> {
    const { tally } = this.#compared;
    const production = this.#recorder();
    // Production may answer before the request is whole, and its body has to be seen from the first byte.
    production.watch(call.exchange, reply).catch((error: unknown) => {
      this.#options.records.events.fault(error);
      production.stop();
    });
    return () => this.#compare(call, copyRequest, production, tally);
  }

  async #compare(
    call: UpstreamCall,
    copyRequest: CopyRequest,
    production: SideRecorder,
    tally: Tally,
  ): Promise<void> {
    const { clock, records } = this.#options;
    const { exchange, request } = call;
    const wholeAt = clock.now();
    const { body } = request;
    const original = {
      exchange,
      body: body && ((body.bytes <= MAX_QUOTED_BODY && body.whole()) || "not_kept"),
    } as const;
    const staging = this.#recorder();
    const baseline = SAFE_METHODS.has(request.method) && this.#baseline ? this.#recorder() : undefined;
    // Production has no deadline of its own once its body flows.
    const timer = clock.after(this.#mirror.timeout, () => production.stop());
    const copies = Promise.all([
      staging.send(this.#copier, copyRequest),
      baseline && this.#sendBaseline(baseline, call),
    ]);
    copies.catch((error: unknown) => records.events.fault(error));
    const copy = { sentAt: wholeAt };
    tally.awaited.add(copy);
    void staging.outcome.then(() => tally.awaited.delete(copy));

    let result: Comparison["result"] = "skipped";
    let fields: Comparison["fields"] = [];
    let isStream = false;
    try {
      const replies = await gather(production, staging, baseline);
      const pair = { original, requests: [request, copyRequest.request], ...replies };
      isStream = replies.production.body === "stream";
      const differ = await this.#differ;
      const findings = await this.#options.comparisons.queue.run(() => differ.compare(pair));
      result = tally.add(findings) ? "match" : "mismatch";
      if (result === "mismatch") fields = tally.differing(findings);
    } catch (error) {
      if (!(error instanceof Incomparable)) throw error;
      tally.skip(error.reason);
    } finally {
      timer.cancel();
      for (const recorder of [production, staging, baseline]) recorder?.release();
    }

    const sides = { production: production.result(wholeAt), staging: staging.result(wholeAt, isStream) };
    tally.addSides(sides.production, sides.staging, wholeAt);
    records.comparisons.emit({ route: this.#compared.route, result, fields, ...sides });
  }

  #sendBaseline(recorder: SideRecorder, call: UpstreamCall): Promise<void> | undefined {
    if (this.#baseline === undefined) return;
    const { upstream, copier, copyOf } = this.#baseline;
    return recorder.send(copier, { exchange: call.exchange, upstream, request: copyOf(call) });
  }

  #recorder(): SideRecorder {
    return new SideRecorder(this.#compared.config.max_body, this.#options.heldBytes);
  }
}

/** Throws `Incomparable` unless every side replied. */
async function gather(
  production: SideRecorder,
  staging: SideRecorder,
  baseline: SideRecorder | undefined,
): Promise<Pick<ReplyPair, "production" | "staging" | "baseline">> {
  const theirs = await staging.outcome;
  if (theirs === "absent") throw new Incomparable("dropped");
  const ours = await production.outcome;
  if (typeof ours === "string") throw new Incomparable("production_failed");
  if (theirs === "failed") throw new Incomparable("staging_failed");
  const control = await baseline?.outcome;
  if (typeof control === "string") throw new Incomparable("baseline_failed");
  return { production: ours, staging: theirs, baseline: control };
}
