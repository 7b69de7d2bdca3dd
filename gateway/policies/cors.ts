import type { CorsConfig } from "../config/schema/cors.ts";
import type { Policy } from "../core/call.ts";
import type { Random } from "../core/clock.ts";
import { getHeader, type HeaderList, setHeader } from "../core/headers.ts";
import { fixedReply } from "../core/reply.ts";
import { valueMatcher } from "../routing/matcher.ts";

export interface CorsOptions {
  readonly random: Random;
  readonly addsVary: boolean;
}

/** Answers the preflights of allowed origins, and marks their replies as readable. */
export function cors(config: CorsConfig, { random, addsVary }: CorsOptions): Policy {
  const tests = config.origins.map(valueMatcher);
  const allowsAll = tests.some((passes) => passes("*"));

  function grant(headers: HeaderList, origin: string): void {
    setHeader(headers, "access-control-allow-origin", origin);
    if (config.credentials) setHeader(headers, "access-control-allow-credentials", "true");
    if (config.expose) setHeader(headers, "access-control-expose-headers", config.expose);
  }

  function preflight(asked: HeaderList, origin: string): HeaderList {
    const headers: HeaderList = [];
    grant(headers, origin);
    const offer = (name: string, allowed: string | undefined, question: string): void => {
      const value = allowed === "*" ? getHeader(asked, question) : allowed;
      if (value) headers.push(name, value);
    };
    offer("access-control-allow-methods", config.methods, "access-control-request-method");
    offer("access-control-allow-headers", config.headers, "access-control-request-headers");
    if (config.max_age !== undefined) headers.push("access-control-max-age", String(config.max_age));
    if (config.private_network && getHeader(asked, "access-control-request-private-network") === "true") {
      headers.push("access-control-allow-private-network", "true");
    }
    return headers;
  }

  return (next) => async (call) => {
    if (config.percent < 100 && random() * 100 >= config.percent) return next(call);
    const { method, headers } = call.request;
    const origin = getHeader(headers, "origin") ?? "";
    const allowed = origin !== "" && (allowsAll || tests.some((passes) => passes(origin)));
    if (origin !== "" && method === "OPTIONS" && getHeader(headers, "access-control-request-method")) {
      if (allowed || !config.forward_preflights)
        return fixedReply(200, allowed ? preflight(headers, origin) : []);
    }
    const reply = await next(call);
    if (allowed) grant(reply.headers, origin);
    // Or a cache in front would show one origin's grant, or its absence, to the next.
    if (addsVary) reply.headers.push("vary", "origin");
    return reply;
  };
}
