import type { FormatCompiler } from "../core/format.ts";
import type { Rules } from "./rules.ts";
import type { Services } from "./services.ts";

/** What each stage is given: the state that it works on, and its part of the rules. All routes share these. */
export function stageOptions(services: Services, rules: Rules, compileFormat: FormatCompiler) {
  const { clock, random, records, heldBytes, upstreams, limiters, comparisons } = services;
  const { literalPaths } = rules;
  const matching = { literalPaths, random };
  const rewrite = { ...rules.rewrite, literalPaths, compileFormat };
  const responseEdits = { ...rules.responseEdits, compileFormat };
  return {
    rules,
    matching,
    rewrite,
    responseEdits,
    upstreams,
    names: services.names,
    caches: services.caches,
    middleware: services.middleware,
    authentication: services.auth,
    auth: { clock, records, heldBytes, upstreams, names: services.names },
    // Some stages are composed while a request runs, by when a reload may have brought other credentials.
    tokens: { sources: services.tokens.sources },
    abandoned: services.abandoned,
    redirect: { ...rules.redirect, literalPaths },
    cors: { ...rules.cors, random },
    compress: { heldBytes },
    reverse: {
      namesOf: (name: string) =>
        upstreams.find(name)?.hosts.flatMap((host) => [host.authority, host.label]) ?? [],
    },
    rateLimit: { ...rules.rateLimit, ...matching, clock, limiters, compileFormat },
    fault: { ...matching, clock },
    split: { upstreams, guards: services.splitGuards, random, rewrite, responseEdits },
    mirror: { ...rules.mirror, clock, random, records, heldBytes, upstreams, comparisons, compileFormat },
    timeout: { ...rules.timeout, clock },
    retry: { ...rules.retry, ...matching, clock },
    hedge: { ...rules.hedge, clock },
    attempt: { ...rules.attempt, clock },
  };
}

export type StageOptions = Readonly<ReturnType<typeof stageOptions>>;
