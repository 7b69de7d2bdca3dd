import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parse } from "yaml";
import * as entry from "../../gateway/index.ts";
import { expectToHold } from "./facts.ts";
import { node, ROOT } from "./program.ts";

const read = (path: string) => readFileSync(join(ROOT, path), "utf8");

function ruleFacts(groups) {
  return groups
    .flatMap(({ rules }) => rules)
    .flatMap(({ record, alert, labels = {}, annotations = {} }) =>
      record
        ? `record ${record}`
        : [
            `alert ${alert} severity=${labels.severity}`,
            ...Object.keys(annotations).map((name) => `alert ${alert} annotation ${name}`),
          ],
    );
}

it("keeps the package's name, command and exports", () => {
  const { name, type, bin, exports } = JSON.parse(read("package.json"));
  expectToHold("package", [
    `name ${name}`,
    `type ${type}`,
    ...Object.keys(bin).map((command) => `bin ${command} ${bin[command]}`),
    ...Object.keys(exports).map((path) => `exports ${path}`),
    ...Object.entries(exports["."]).map(([condition, file]) => `exports . ${condition} ${file}`),
    ...Object.entries(entry).map(([key, value]) => `export ${key}: ${typeof value}`),
  ]);
});

it("compiles a program written against the release's types", async () => {
  const { status, stdout } = await node(["node_modules/typescript/bin/tsc", "-p", "test/compat"]).ended;
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
});

it("keeps the alerts and recording rules, for Prometheus and for Kubernetes", () => {
  expectToHold("rules", ruleFacts(parse(read("deploy/prometheus/rules.yml")).groups));
  expectToHold("rules", ruleFacts(parse(read("deploy/kubernetes/monitoring/rules.yaml")).spec.groups));
});

it("keeps the dashboards' uids, and the variables that links set", () => {
  const boards = readdirSync(join(ROOT, "dashboards/json")).map((file) =>
    JSON.parse(read(`dashboards/json/${file}`)),
  );
  expectToHold(
    "dashboards",
    boards.flatMap(({ uid, templating }) => [
      uid,
      ...(templating?.list ?? []).map(({ name }) => `${uid} var-${name}`),
    ]),
  );
});
