/** The rules and dashboards, with links that lead to the reader's own Grafana and console. */
import { parseDocument, visit } from "yaml";
import { flagError, type InitFlags, urlFlag } from "./flags.ts";
import { shippedText } from "./shipped.ts";

const SHIPPED = { grafanaUrl: "http://localhost:3000", consoleUrl: "http://localhost:9901" };

export type Links = typeof SHIPPED;

export function linksOf(flags: InitFlags): Links {
  function base(flag: keyof Links): string {
    const url = urlFlag(flag, flags[flag] ?? SHIPPED[flag]);
    if (url.href !== url.origin + url.pathname)
      throw flagError(flag, "links are built on it, so it takes no user, query or fragment");
    return url.href.replace(/\/+$/, "");
  }
  return { grafanaUrl: base("grafanaUrl"), consoleUrl: base("consoleUrl") };
}

/** A shipped YAML or JSON file. Values are changed and not the text, so an address cannot break its syntax. */
export function linked(path: string, { grafanaUrl, consoleUrl }: Links): string {
  const pattern = new RegExp(Object.values(SHIPPED).join("|"), "g");
  const relink = (value: unknown): unknown =>
    typeof value === "string"
      ? value.replace(pattern, (found) => (found === SHIPPED.grafanaUrl ? grafanaUrl : consoleUrl))
      : value;
  const text = shippedText(path);
  if (relink(text) === text) return text;
  if (path.endsWith(".json")) return `${JSON.stringify(JSON.parse(text), (_, value) => relink(value), 2)}\n`;
  const document = parseDocument(text);
  visit(document, {
    Scalar(_, node) {
      node.value = relink(node.value);
    },
  });
  return document.toString({ lineWidth: 0 });
}
