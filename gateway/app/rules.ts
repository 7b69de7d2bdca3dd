import type { Config } from "../config/schema/index.ts";
import type { GuardName, RouteConfig } from "../config/schema/route.ts";
import type { ListenerConfig } from "../config/schema/server.ts";
import type { Policy } from "../core/call.ts";
import type { AuthOptions } from "../policies/auth/engine.ts";
import { compress } from "../policies/compress/compress.ts";
import type { CorsOptions } from "../policies/cors.ts";
import type { GrpcWebOptions } from "../policies/grpc-web/grpc-web.ts";
import type { HedgeOptions } from "../policies/hedge.ts";
import type { MirrorRules } from "../policies/mirror/options.ts";
import type { RateLimitOptions } from "../policies/rate-limit/rate-limit.ts";
import type { RetryRules } from "../policies/retry/conditions.ts";
import type { TimeoutOptions } from "../policies/timeout.ts";
import type { RedirectOptions } from "../routing/redirect.ts";
import type { RespondOptions } from "../routing/respond.ts";
import type { ResponseEditOptions, RewriteOptions } from "../routing/rewrite.ts";
import type { AttemptRules } from "../upstream/attempt.ts";
import type { UpstreamHandler, UpstreamPolicy } from "../upstream/call.ts";
import type { Dialect } from "./dialect.ts";
import { ownDialect } from "./own-dialect.ts";

/** The choices on which gateways differ. Each is explained at the stage that it is an option of. */
export interface Rules {
  dialect(listener: ListenerConfig): Dialect;
  readonly literalPaths: boolean;
  readonly rewrite: Pick<RewriteOptions, "ownHost" | "oneLine">;
  readonly responseEdits: Pick<ResponseEditOptions, "statusOf" | "oneLine">;
  readonly redirect: Pick<RedirectOptions, "keepsCustomPort">;
  readonly respond: RespondOptions;
  readonly compress: typeof compress;
  readonly cors: Pick<CorsOptions, "addsVary">;
  readonly grpcWeb: GrpcWebOptions;
  readonly rateLimit: Pick<RateLimitOptions, "advises" | "chargesInOrder">;
  readonly mirror: MirrorRules;
  readonly timeout: Pick<TimeoutOptions, "coversConnect" | "coversBody">;
  readonly retry: RetryRules;
  readonly hedge: Pick<HedgeOptions, "unconditional">;
  readonly attempt: AttemptRules;

  /** Places in the pipeline for stages that weir has none of. */
  beforeGuards?(route: RouteConfig): Policy | undefined;
  moreGuards?(route: RouteConfig, options: AuthOptions): Partial<Record<GuardName, Policy | undefined>>;
  beforeRewrite?(route: RouteConfig): Policy | undefined;
  aroundUpstream?(route: RouteConfig, build: (route: RouteConfig) => UpstreamHandler): UpstreamHandler;
  aroundAttempt?(route: RouteConfig): UpstreamPolicy;
}

export function ownRules(config: Config): Rules {
  const dialect = ownDialect(config);
  return {
    dialect: () => dialect,
    literalPaths: false,
    rewrite: { ownHost: "own" },
    responseEdits: { statusOf: ({ status }) => status },
    redirect: { keepsCustomPort: false },
    respond: { typesText: true },
    compress,
    cors: { addsVary: true },
    grpcWeb: { literal: false },
    rateLimit: { advises: true, chargesInOrder: false },
    mirror: { needsPrimary: false },
    timeout: { coversConnect: true, coversBody: false },
    retry: { literal: false },
    hedge: { unconditional: false },
    attempt: { perTryFromConnect: false, connectIsSuccess: false, excusesIdle: false, literalGrpc: false },
  };
}
