import { graph } from "../kit/panels.ts";
import { perSecond, ROUTE, series, share } from "../kit/promql.ts";

const encoded = (direction: string): string =>
  series("weir_compression_bytes_total", ROUTE, `direction="${direction}"`);

export const bodies = [
  graph({
    title: "Bodies refused as too large",
    description: "Requests that weir answered with a 413.",
    width: 8,
    unit: "reqps",
    empty: "None refused",
    lines: {
      "{{route}}": perSecond("route", series("weir_requests_total", ROUTE, 'cause="request_too_large"')),
    },
  }),
  graph({
    title: "Compressed replies",
    description: "By encoding. Busy replies went out as they were, for want of memory or threads.",
    width: 8,
    unit: "reqps",
    empty: "No route compresses",
    lines: { "{{result}}": perSecond("result", series("weir_compressions_total", ROUTE)) },
  }),
  graph({
    title: "Size after compression",
    description: "As a share of the size before. Near 100%, the listed types are not worth the work.",
    width: 8,
    unit: "percentunit",
    empty: "No route compresses",
    lines: { "{{route}}": share("route", encoded("out"), encoded("in")) },
  }),
];
