/** Alertmanager's config: the shipped grouping and inhibitions, with the reader's receivers. */
import { flagError, type InitFlags, urlFlag } from "./flags.ts";
import { shippedYaml, toYaml } from "./shipped.ts";

export const ALERTMANAGER_FILE = "deploy/alertmanager/alertmanager.yml";

/** Stores a secret, and returns the path at which Alertmanager will find it. */
export type KeepSecret = (name: string, value: string) => string;

const SLACK_TEXT = `{{ range .Alerts }}*{{ .Annotations.summary }}* {{ .Annotations.description }}
<{{ .Annotations.dashboard_url }}|Dashboard> <{{ .Annotations.runbook_url }}|Runbook>
{{ end }}`;

function first(field: string): string {
  return `{{ (index .Alerts 0).${field} }}`;
}

/** Any part of a URL may be its key. A bare HTTP address has none, and suits an Alertmanager without `url_file`. */
function webhook(text: string, keep: KeepSecret): object {
  const { href, host } = urlFlag("webhook", text);
  const isBare = href === `http://${host}/`;
  return { ...(isBare ? { url: href } : { url_file: keep("webhook_url", href) }), send_resolved: true };
}

function slack(text: string, keep: KeepSecret): object {
  const { href } = urlFlag("slack", text);
  return { api_url_file: keep("slack_url", href), send_resolved: true, text: SLACK_TEXT };
}

function pagerduty(key: string, keep: KeepSecret): object {
  if (!/^[!-~]+$/.test(key) || key.includes("://"))
    throw flagError("pagerduty", "expected the integration key of an Events API v2 integration");
  return {
    routing_key_file: keep("pagerduty_key", key),
    description: first("Annotations.summary"),
    severity: '{{ if eq .CommonLabels.severity "warning" "info" }}warning{{ else }}critical{{ end }}',
    links: [
      { text: "Dashboard", href: first("Annotations.dashboard_url") },
      { text: "Runbook", href: first("Annotations.runbook_url") },
    ],
  };
}

export function alertmanagerConfig(flags: InitFlags, keep: KeepSecret, heading: string): string {
  const shipped = shippedYaml<{ route: object }>(ALERTMANAGER_FILE);
  const messages = {
    ...(flags.webhook !== undefined && { webhook_configs: [webhook(flags.webhook, keep)] }),
    ...(flags.slack !== undefined && { slack_configs: [slack(flags.slack, keep)] }),
  };
  const pages = flags.pagerduty !== undefined && { pagerduty_configs: [pagerduty(flags.pagerduty, keep)] };
  const route = { ...shipped.route, receiver: "weir" };
  if (!pages || Object.keys(messages).length === 0)
    return toYaml({ ...shipped, route, receivers: [{ name: "weir", ...messages, ...pages }] }, heading);

  // Warnings have somewhere else to go, so only what is critical wakes anyone.
  const routes = [{ matchers: ['severity="critical"'], receiver: "weir-critical" }];
  const receivers = [
    { name: "weir", ...messages },
    { name: "weir-critical", ...messages, ...pages },
  ];
  return toYaml({ ...shipped, route: { ...route, routes }, receivers }, heading);
}
