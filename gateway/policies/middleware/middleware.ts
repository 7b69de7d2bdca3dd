/** A route's middleware, run by a Hono app of its own. Loaded only once a config has some. */
import { Hono, type MiddlewareHandler } from "hono";
import type { HTTPException } from "hono/http-exception";
import type { RouteConfig } from "../../config/schema/route.ts";
import type { Policy } from "../../core/call.ts";
import { failure } from "../../core/reply.ts";
import type { MiddlewareBindings } from "./bindings.ts";
import { bindingsOf } from "./env.ts";
import { urlOf } from "./request.ts";
import { Run, type RunOptions } from "./run.ts";

export { loadModule } from "./load.ts";

export type MiddlewareOptions = Pick<RunOptions, "clock" | "heldBytes">;

/** For a route whose timeout is off. That is for slow hosts, and a hang must still end. */
const DEFAULT_TIMEOUT_MS = 15_000;

/** Out of the sight of middleware that lists `c.env`. */
const RUN = Symbol("run");
type Env = { Bindings: MiddlewareBindings & { [RUN]: Run } };

export function middleware(
  handlers: readonly MiddlewareHandler[],
  route: RouteConfig,
  options: MiddlewareOptions,
): Policy {
  const app = new Hono<Env>();
  for (const handler of handlers) app.use(handler);
  app.use((c) => c.env[RUN].forward(c));
  app.onError((error, c) => {
    if (!isHttpException(error)) return c.env[RUN].showFailure(c, error);
    c.env[RUN].dropReply(c);
    const response = error.getResponse();
    return c.newResponse(response.body, response);
  });

  const limits: RunOptions = {
    ...options,
    timeoutMs: route.timeout || DEFAULT_TIMEOUT_MS,
    idleMs: route.idle_timeout,
    maxRequestBytes: route.max_request_body || route.max_replay_body,
    maxReplyBytes: route.max_replay_body,
  };

  return (next) => (call) =>
    new Promise((resolve) => {
      const url = urlOf(call);
      if (url === null || call.cancellation.cause !== undefined)
        return resolve(failure(call.cancellation.cause ?? "bad_request"));
      const run = new Run(call, url, next, limits, resolve);
      const env = { ...bindingsOf(call, run.record), [RUN]: run };
      const respond = async (): Promise<void> => run.finish(await app.fetch(run.request.raw, env));
      respond().catch((error: unknown) => run.fail(error));
    });
}

/** By its shape, since a module may bring its own copy of Hono. */
function isHttpException(error: Error): error is HTTPException {
  return "getResponse" in error;
}
