/** Where Envoy and weir disagree on what a request should get. There is one engine; these are its options. */
import type { Rules } from "../../app/rules.ts";
import type { Config } from "../../config/schema/index.ts";
import { envoyListener } from "../../config/schema/listener-http.ts";
import type { Clock } from "../../core/clock.ts";
import { getHeader, setHeader } from "../../core/headers.ts";
import type { MirrorRules } from "../../policies/mirror/options.ts";
import { compressor } from "./compressor.ts";
import { streamDeadline, withGrpcTimeout } from "./deadlines.ts";
import { envoyDialect, ownAddress } from "./dialect.ts";
import { attemptHeaders, originalHeaders } from "./headers.ts";
import { withOverrides } from "./overrides.ts";
import { rateLimitMark } from "./rate-limit-mark.ts";
import { ONE_LINE } from "./reading.ts";
import { envoyStatus } from "./replies.ts";

/** A timeout this long stands for none. */
const DAY_MS = 86_400_000;

export function envoyRules(config: Config, clock: Clock): Rules {
  return {
    dialect: (listener) => envoyDialect(listener.envoy ?? envoyListener.parse({})),
    literalPaths: true,
    rewrite: { ownHost: "dns_name", oneLine: ONE_LINE.request.split(" ") },
    responseEdits: { statusOf: envoyStatus, oneLine: ONE_LINE.response.split(" ") },
    redirect: { keepsCustomPort: true },
    respond: { typesText: false },
    compress: compressor,
    cors: { addsVary: false },
    grpcWeb: { literal: true },
    rateLimit: { advises: false, chargesInOrder: true },
    mirror: shadowing(),
    timeout: { coversConnect: false, coversBody: true },
    retry: { literal: true, overrule: rateLimitMark },
    hedge: { unconditional: true },
    attempt: { perTryFromConnect: true, connectIsSuccess: true, excusesIdle: true, literalGrpc: true },
    beforeGuards: ({ deadline }) => deadline && streamDeadline(deadline),
    beforeRewrite: (route) => originalHeaders(route, config),
    aroundUpstream: (route, build) => withGrpcTimeout(route, (timed) => withOverrides(timed, build)),
    aroundAttempt: (route) => attemptHeaders(route, config, clock),
  };
}

/** Envoy sends a copy as a request of its own. */
function shadowing(): MirrorRules {
  const self = ownAddress();
  return {
    needsPrimary: true,
    mark(headers, { timeout }) {
      const chain = getHeader(headers, "x-forwarded-for");
      setHeader(headers, "x-forwarded-for", chain ? `${chain},${self}` : self);
      setHeader(headers, "x-envoy-internal", "true");
      if (timeout < DAY_MS) setHeader(headers, "x-envoy-expected-rq-timeout-ms", String(timeout));
    },
  };
}
