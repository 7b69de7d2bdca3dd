/** Grafana's own library for data frames, given the little that it expects of a browser and of Grafana's app. */
import { createRequire } from "node:module";

/** The standard options of a field, each of which Grafana's app registers. */
const OPTIONS = "unit min max decimals displayName color noValue links mappings thresholds filterable".split(
  " ",
);

const require = createRequire(import.meta.url);
// Before there is a `window`, from which it would expect a `document` too.
createRequire(require.resolve("@grafana/data"))("react-use");

/** Only for as long as it takes, since other libraries take a `window` to mean a browser. */
async function withWindow<T>(act: () => T | Promise<T>) {
  Object.assign(globalThis, { window: { addEventListener() {}, localStorage: {} } });
  try {
    return await act();
  } finally {
    Reflect.deleteProperty(globalThis, "window");
  }
}

export const grafana: typeof import("@grafana/data") = await withWindow(() => require("@grafana/data"));

// Node has had one since version 21. The table of units reads its languages.
if (!("navigator" in globalThis)) Object.assign(globalThis, { navigator: { languages: ["en"] } });

grafana.standardTransformersRegistry.setInit(() =>
  [...new Set(Object.values(grafana.standardTransformers))].map((one) => ({
    ...one,
    transformation: async () => one,
  })),
);
grafana.standardFieldConfigEditorRegistry.setInit(() =>
  OPTIONS.map((id) => ({
    id,
    name: id,
    path: id,
    process: grafana.identityOverrideProcessor,
    shouldApply: () => true,
  })),
);

export function transform(transformation, frames) {
  return withWindow(
    () =>
      new Promise((next, error) =>
        grafana.transformDataFrame([transformation], frames).subscribe({ next, error }),
      ),
  );
}

/** Of Prometheus's series, as its data source makes them. */
export function framesOf(targets, results) {
  return targets.flatMap(({ refId, format, legendFormat }, index) => {
    const series = results[index];
    if (format !== "table")
      return series.map(({ metric, values }) => {
        const displayNameFromDS = legendFormat?.replace(/\{\{(\w+)\}\}/g, (_, label) => metric[label] ?? "");
        const fields = [
          { name: "Time", type: "time", values: values.map(([time]) => time * 1000) },
          {
            name: "Value",
            type: "number",
            labels: metric,
            config: { displayNameFromDS },
            values: values.map(([, value]) => Number(value)),
          },
        ];
        return grafana.createDataFrame({ refId, fields });
      });
    const rows = series.flatMap(({ metric, values }) =>
      values.map(([time, value]) => ({ metric, time, value })),
    );
    const labels = [...new Set(series.flatMap(({ metric }) => Object.keys(metric).sort()))];
    const fields = [
      { name: "Time", type: "time", values: rows.map(({ time }) => time * 1000) },
      ...labels.map((name) => ({
        name,
        type: "string",
        values: rows.map(({ metric }) => metric[name] ?? ""),
      })),
      {
        name: targets.length > 1 ? `Value #${refId}` : "Value",
        type: "number",
        values: rows.map(({ value }) => Number(value)),
      },
    ];
    return grafana.createDataFrame({ refId, fields });
  });
}
