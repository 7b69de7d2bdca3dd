import { openPart } from "../../core/finding.ts";
import { type AdminApp, adminApp } from "../app.ts";
import type { Control } from "../control.ts";
import type { WhyView } from "../views.ts";

/** Suspects are as open as the labels of `/metrics`. Request ids and values of the config are not. */
export function whyApi({ services }: Control): AdminApp {
  return adminApp().get("/api/why", (c) => {
    const trusted = c.var.distrust === undefined;
    const findings = services.diagnosis.current.map((finding) => ({
      ...openPart(finding),
      ...(trusted ? finding.details : {}),
    }));
    return c.json({ findings } satisfies WhyView);
  });
}
