import { concealConfig } from "../../config/conceal.ts";
import { type AdminApp, adminApp, trustedOnly } from "../app.ts";
import type { Control } from "../control.ts";

export function configApi(gateway: Control): AdminApp {
  return adminApp()
    .get("/api/config", trustedOnly, (c) => c.json(concealConfig(gateway.config, gateway.substitutions)))
    .post("/api/reload", async (c) => {
      const result = await gateway.reload();
      return c.json(result, result.applied ? 200 : 422);
    });
}
