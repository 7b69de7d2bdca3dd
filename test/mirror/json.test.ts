import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { parsePath } from "../../gateway/core/json-path.ts";
import { parseJson } from "../../gateway/policies/mirror/json/parse.ts";
import { JsonNumber } from "../../gateway/policies/mirror/json/value.ts";
import { inSlices, MAX_QUEUED, WorkQueue } from "../../gateway/policies/mirror/work.ts";
import { bench, differences } from "./support.ts";

const SEEDED = { seed: 4, numRuns: 500 };
const documents = fc
  .jsonValue({ maxDepth: 5, depthSize: "medium", stringUnit: "binary" })
  .map((value) => JSON.stringify([value]));
const isContainer = (value) => typeof value === "object" && value !== null;

function plain(value) {
  if (value instanceof JsonNumber) return Number(value.text);
  if (value instanceof Map) return Object.fromEntries([...value].map(([key, child]) => [key, plain(child)]));
  return Array.isArray(value) ? value.map(plain) : value;
}

/** The same document with other key order, spacing, escapes and spelling of numbers. */
function respell(value, reverseArrays = false) {
  const inner = (child) => respell(child, reverseArrays);
  if (Array.isArray(value))
    return `[ ${(reverseArrays ? value.toReversed() : value).map(inner).join(" ,\n")} ]`;
  if (isContainer(value)) {
    return `{\t${Object.entries(value)
      .reverse()
      .map(([key, child]) => `${inner(key)} : ${inner(child)}`)}}`;
  }
  if (typeof value === "number") return value.toExponential().toUpperCase();
  if (typeof value !== "string") return String(value);
  return `"${value.replace(/./gs, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)}"`;
}

function slots(value) {
  return isContainer(value) ? Object.keys(value).flatMap((key) => [[value, key], ...slots(value[key])]) : [];
}

const CHANGES = [
  (parent, key) => (Array.isArray(parent) ? parent.splice(Number(key), 1) : delete parent[key]),
  (parent) => (Array.isArray(parent) ? parent.push(null) : Object.assign(parent, { "a new key": null })),
  (parent, key) => Object.defineProperty(parent, key, { value: [parent[key]] }),
  (parent, key) => {
    const old = parent[key];
    const value = typeof old === "number" ? (old === 1 ? 2 : 1) : typeof old === "string" ? `${old} ` : !old;
    Object.defineProperty(parent, key, { value });
  },
];

describe("for any document", () => {
  it("the parser agrees with JSON.parse, also on text with one character changed", async () => {
    const damage = fc.constantFrom("", ...'{}[],:"\\-+.0e \n\u0001x');
    await fc.assert(
      fc.asyncProperty(documents, fc.nat(), damage, async (whole, at, character) => {
        const cut = at % whole.length;
        for (const text of [whole, whole.slice(0, cut) + character + whole.slice(cut + 1)]) {
          const expected = await Promise.resolve(text)
            .then(JSON.parse)
            .catch(() => undefined);
          expect(plain(await inSlices(parseJson(text)))).toEqual(expected);
        }
      }),
      { ...SEEDED, numRuns: 2000 },
    );
  });

  it("an equal one never differs", async () => {
    await fc.assert(
      fc.asyncProperty(documents, async (text) => {
        const value = JSON.parse(text);
        expect(await differences(text, respell(value))).toEqual([]);
        expect(await differences(text, respell(value, true), { unordered: "**" })).toEqual([]);
        expect(
          await differences(text, respell(value, true), { unordered: "**", tolerance: { $: 0.5 } }),
        ).toEqual([]);
      }),
      SEEDED,
    );
  });

  it("any single change is found, and the field as it is named can be ignored", async () => {
    await fc.assert(
      fc.asyncProperty(documents, fc.nat(), fc.constantFrom(...CHANGES), async (text, at, change) => {
        const changed = JSON.parse(text);
        const places = slots(changed);
        change(...places[at % places.length]);
        expect(await differences(text, changed, { unordered: "**" })).not.toEqual([]);
        const found = await differences(text, changed);
        expect(found).not.toEqual([]);
        expect(
          await differences(text, changed, { ignore: found.map((name) => name.replace(/ \w+$/, "")) }),
        ).toEqual([]);
      }),
      SEEDED,
    );
  });
});

it.each([
  ["9007199254740993", "9007199254740992", {}, false],
  ["9007199254740993", "9007199254740992", { n: "1%" }, false],
  ["0.10000000000000000001", "0.1", {}, false],
  ["1e400", "2e400", { n: 1 }, false],
  ["100", "1.00e2", {}, true],
  ["0", "-0.0", {}, true],
  ["1", "1.01", { n: 0.01 }, true],
  ["1", "1.0101", { n: 0.01 }, false],
  ["200", "198", { "**": "1%" }, true],
  ["200", "197.9", { "**": "1%" }, false],
  ["200", "199", { $: "1%", n: 0 }, false],
])("%s and %s, with tolerance %j, are equal: %s", async (one, other, tolerance, equal) => {
  expect(await differences(`{"n":${one}}`, `{"n":${other}}`, { tolerance })).toEqual(
    equal ? [] : ["n value"],
  );
});

describe("paths", () => {
  const document = (n) => ({
    at: n,
    made_at: n,
    "a.b": n,
    status: n,
    meta: { at: n },
    list: [{ at: n }, { at: n }],
  });
  const ALL = ["at", "made_at", '["a.b"]', "$.status", "meta.at", "list[*].at"];

  it.each([
    ["at", ["at"]],
    ["$.at", ["at"]],
    ["*_at", ["made_at"]],
    ["m*d*t", ["made_at"]],
    ["*.at", ["meta.at"]],
    ["meta", ["meta.at"]],
    ["**.at", ["at", "meta.at", "list[*].at"]],
    ["list[*].at", ["list[*].at"]],
    ["list[0].at", []],
    ['["a.b"]', ['["a.b"]']],
    ["status", ["$.status"]],
    ["$", ALL],
  ])("ignoring %s leaves out %j", async (ignore, gone) => {
    const left = ALL.filter((field) => !gone.includes(field)).map((field) => `${field} value`);
    expect(await differences(document(1), document(2), { ignore })).toEqual(left);
  });

  it.each(["", "a..b", "a.", ".a", "a[", "a[-1]", "a[x]", "a b", '["a]'])("%j is refused", (path) => {
    expect(() => parsePath(path)).toThrow("expected a path such as");
  });
});

describe("an unordered array", () => {
  const unordered = "$";

  it("counts repeats", async () => {
    expect(await differences([1, 1, 2], [2, 1, 2], { unordered })).toEqual(["[*] value"]);
    expect(await differences([1, 1, 2], [2, 1], { unordered })).toEqual(["[*] missing"]);
  });

  it("leaves the arrays inside it ordered", async () => {
    expect(await differences([[1, 2]], [[2, 1]], { unordered })).toEqual(["[*][*] value"]);
  });

  it("names the field that changed, though every element has moved and changed", async () => {
    const items = (price) => [1, 2, 3, 4].map((id) => ({ id, name: `item ${id}`, price: price * id }));
    expect(await differences(items(1), items(2).reverse(), { unordered })).toEqual(["[*].price value"]);
  });

  it("pairs numbers within their tolerance", async () => {
    expect(await differences([1, 2, 3], [4, 2, 3], { unordered, tolerance: { $: 1 } })).toEqual([]);
  });
});

describe("the event loop", () => {
  it("gets many turns while a large pair is compared", async () => {
    const rows = Array.from({ length: 10_000 }, (_, id) => ({ id, name: `row ${id}` }));
    let turns = 0;
    let immediate = setImmediate(function turn() {
      turns++;
      immediate = setImmediate(turn);
    });
    const { add, report } = bench({ unordered: "$" });
    await add(rows, rows.toReversed());
    clearImmediate(immediate);
    expect(report().matched).toBe(1);
    expect(turns).toBeGreaterThan(200);
  });

  it("has a bounded queue of comparisons before it", async () => {
    const queue = new WorkQueue();
    const jobs = Array.from({ length: MAX_QUEUED }, (_, n) => queue.run(async () => n));
    await expect(queue.run(async () => "one more")).rejects.toThrow("busy");
    await Promise.all(jobs);
    expect(await queue.run(async () => "later")).toBe("later");
  });
});
