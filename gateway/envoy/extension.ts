/** All that Envoy adds to a running gateway. Its admin routes and formats serve weir's own files too. */
import type { Extension } from "../app/extension.ts";
import { ENVOY_GUARDS } from "../config/schema/envoy-guards.ts";
import { envoyApi } from "./admin/api.ts";
import { rateLimitMark, retriesRateLimited } from "./engine/rate-limit-mark.ts";
import { FormattedLogs } from "./formats/access-logs.ts";
import { compileFormat } from "./formats/format.ts";

export const envoyExtension: Extension = {
  async rules(config, own, clock) {
    if (config.rules === "envoy") {
      const rules = (await import("./engine/rules.ts")).envoyRules(config, clock);
      if (!config.routes.some((route) => route.buffer || ENVOY_GUARDS.some((guard) => route[guard])))
        return rules;
      return { ...rules, moreGuards: await (await import("./engine/guards/guards.ts")).accessGuards(config) };
    }
    return {
      ...own,
      retry: {
        ...own.retry,
        overrule: (retry) => (retriesRateLimited(retry) ? rateLimitMark(retry) : undefined),
      },
    };
  },
  compileFormat,
  customLogs: (stdout) => new FormattedLogs(stdout),
  adminRoutes: envoyApi,
};
