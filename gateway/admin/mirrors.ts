import { type Context, Hono } from "hono";
import type { MirrorsReply } from "../policies/mirror/report/types.ts";
import type { Control } from "./control.ts";

/** The reports of mirrors that compare. They hold request data, so this belongs behind the guard. */
export function mirrorsApi({ services }: Control): Hono {
  function answer(c: Context): Response {
    const route = c.req.query("route");
    const mirrors = services.comparisons.report(route);
    if (route !== undefined && mirrors.length === 0) {
      return c.json({ error: `no route named "${route}" has a mirror with "compare"` }, 404);
    }
    return c.json({ mirrors } satisfies MirrorsReply);
  }

  return new Hono().get("/", answer).post("/reset", (c) => {
    services.comparisons.reset(c.req.query("route"));
    return answer(c);
  });
}
