import type { MirrorsReply } from "../policies/mirror/report/types.ts";
import { type AdminApp, type AdminContext, adminApp, refuse, trustedOnly } from "./app.ts";
import type { Control } from "./control.ts";

/** The reports of mirrors that compare; `?route=` narrows both to one route, and `?timings=true` adds those. */
export function mirrorsApi({ services }: Control): AdminApp {
  function answer(c: AdminContext): Response {
    const route = c.req.query("route");
    const mirrors = services.comparisons.report(route, c.req.query("timings") === "true");
    if (route !== undefined && mirrors.length === 0) {
      refuse(404, `no route named "${route}" has a mirror with "compare"`);
    }
    return c.json({ mirrors } satisfies MirrorsReply);
  }

  return adminApp()
    .get("/api/mirrors", trustedOnly, answer)
    .post("/api/mirrors/reset", (c) => {
      services.comparisons.reset(c.req.query("route"));
      return answer(c);
    });
}
