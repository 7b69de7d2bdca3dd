import { openPart } from "../../core/finding.ts";
import { type AdminApp, adminApp } from "../app.ts";
import type { Control } from "../control.ts";
import type { FindingView, WhyView } from "../views.ts";

/** Suspects are as open as the labels of `/metrics`. Request ids and values of the config are not. */
export function whyApi({ services }: Control): AdminApp {
  /** People know a host by its name, as the console and the config give it. */
  function withHostName({ kind, suspect, upstream, text }: FindingView): string {
    if (kind !== "host" || upstream === null) return text;
    const host = services.upstreams.find(upstream)?.hosts.find(({ label }) => label === suspect);
    const name = host?.endpoint.name;
    if (name === undefined || name === host?.endpoint.address || suspect.startsWith(`${name}:`)) return text;
    return text.replace(suspect, () => `${name} (${suspect})`);
  }

  return adminApp().get("/api/why", (c) => {
    const trusted = c.var.distrust === undefined;
    const findings = services.diagnosis.current.map((finding) => {
      const view = { ...openPart(finding), ...(trusted ? finding.details : {}) };
      return { ...view, text: withHostName(view) };
    });
    return c.json({ findings } satisfies WhyView);
  });
}
