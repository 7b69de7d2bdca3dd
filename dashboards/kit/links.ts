/** The ways out of a panel. A link to a dashboard takes the time range and the filters along. */
import type { DynamicConfigValue } from "@grafana/grafana-foundation-sdk/dashboard";

export interface Link {
  title: string;
  url: string;
  targetBlank: boolean;
}

/** A variable as Grafana's links and queries spell it. */
export function variable(name: string): string {
  return `\${${name}}`;
}

/** The value under a heading in the row that was clicked, fit for a URL. */
export function cell(heading: string): string {
  return variable(`__data.fields.${heading}:percentencode`);
}

/** `set` gives some of the dashboard's variables a value, and those in `kept` stay as they are. */
export function toPage(title: string, name: string, set: Record<string, string>, kept: string[]): Link {
  const parameters = [
    ...Object.entries(set).map(([filter, value]) => `var-${filter}=${value}`),
    ...[...kept, "tempo_datasource", "console"].map((filter) => variable(`${filter}:queryparam`)),
    variable("__url_time_range"),
  ];
  return { title, url: `/d/weir-${name}?${parameters.join("&")}`, targetBlank: false };
}

/** To one of the main dashboards, which all filter by job and replica. */
export function toBoard(title: string, name: string, set: Record<string, string>, kept: string[] = []): Link {
  return toPage(title, name, set, [...kept, "job", "instance", "prometheus_datasource"]);
}

/** A page of the console. `raw`, or Grafana would escape the address. */
export function consoleUrl(fragment: string): string {
  return `${variable("console:raw")}/#${fragment}`;
}

export function toConsole(title: string, fragment: string): Link {
  return { title, url: consoleUrl(fragment), targetBlank: true };
}

/** Makes a field's values links. */
export function opens(...links: Link[]): DynamicConfigValue[] {
  return [{ id: "links", value: links }];
}
