/** Prints the tables of docs/reference/splits.md. */
import { ALWAYS_FAILING, EQUAL, runs, WORSE } from "./simulation.ts";

for (const [name, world] of Object.entries({ ...ALWAYS_FAILING, ...WORSE })) {
  const results = runs(name, world, 200);
  const costs = results.map(({ cost }) => cost).sort((a, b) => a - b);
  const caught = results.filter(({ withdrawn }) => withdrawn === "canary").length;
  console.log(`| ${name} | ${caught} | ${costs[100]} | ${costs[189]} | ${costs[199]} |`);
}
for (const [name, world] of Object.entries(EQUAL)) {
  const results = runs(name, world, Math.min(1000, 4000 / world.perSecond));
  console.log(`| ${name} | ${results.length} | ${results.filter(({ withdrawn }) => withdrawn).length} |`);
}
