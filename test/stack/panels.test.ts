/** prometheus.test.ts puts every panel through `panelFaults`. This shows that it can tell a broken one. */
import { expect, it } from "vitest";
import { cell, toBoard } from "../../dashboards/kit/links.ts";
import { list } from "../../dashboards/kit/tables.ts";
import { panelFaults } from "./panels.ts";

const sound = JSON.stringify(
  list({
    title: "Routes",
    description: "",
    labels: { route: "Route" },
    rows: {
      Requests: { expr: "requests", unit: "reqps" },
      Failing: { expr: "failing", unit: "percentunit" },
    },
    worst: "Failing",
    links: { Route: [toBoard("Open", "route", { route: cell("Route") })] },
    empty: "No route",
  }).build(),
);

const prometheus = async (endpoint: string) =>
  endpoint === "query_range" ? { result: [{ metric: { route: "a&b" }, values: [[1, "0.5"]] }] } : ["a&b"];

const faultsOf = async (panel: string) => (await panelFaults([JSON.parse(panel)], prometheus, {})).join("\n");

it("finds nothing in a sound table", async () => {
  expect(await faultsOf(sound)).toBe("");
});

it.each([
  ['"reqps"', '"requests"', "no unit requests"],
  ['"merge"', '"marge"', "no transformation marge"],
  ['"refId":"B"', '"refId":"C"', "no column Value #B"],
  ['"options":"Requests"', '"options":"Calls"', "no field for the override of Calls"],
  ['"displayName":"Failing"', '"displayName":"Errors"', "no column Errors to sort by"],
  ["fields.Route", "fields.Name", "nothing fills in"],
  [":percentencode", "", "does not offer var-route=a"],
  ["weir-route", "weir-routes", "no dashboard"],
  ["var-route", "var-path", "no filter var-path"],
])("finds %s turned into %s", async (right, wrong, fault) => {
  expect(await faultsOf(sound.replace(right, wrong))).toContain(fault);
});
