/** What to say of a key that the schema does not have. Better no advice than a key with another meaning. */
import { FOREIGN_KEYS } from "./foreign-keys.ts";
import type { KeyPath, Problem } from "./problems.ts";
import { configShape, keysOf, type Shape, shapeAt } from "./shape.ts";
import { fold, suggestKey } from "./suggest.ts";

const MAX_LISTED_KEYS = 20;
const HOMES = { "": "at the top level", upstreams: "on the upstream", routes: "on the route" };

export function unknownKey(section: KeyPath, name: string): Problem {
  const key = [...section, name];
  const known = keysOf(shapeAt(section));
  if (known.includes(name.split(":")[0] ?? "")) return { key, message: "needs a space after the colon" };
  const foreign = foreignAdvice(section, name);
  if (foreign !== undefined) return { key, ...foreign };
  const home = findHome(section, name);
  if (home !== undefined) return { key, message: `unknown key here; it belongs ${home}` };
  const suggestion = suggestKey(name, known);
  if (suggestion !== undefined) return { key, message: "unknown key", suggestion };
  const listed = known.length <= MAX_LISTED_KEYS ? `; the keys here are ${known.join(", ")}` : "";
  return { key, message: `unknown key${listed}` };
}

function foreignAdvice(section: KeyPath, name: string): Pick<Problem, "message"> | undefined {
  const place = section
    .filter((step, depth) => typeof step === "string" && !(depth === 1 && section[0] === "upstreams"))
    .join(".");
  const found = FOREIGN_KEYS.find(
    ({ under, names }) =>
      under.some((each) => each === place) && names.split(" ").some((each) => fold(each) === fold(name)),
  );
  if (found === undefined) return undefined;
  const { example, home } = found;
  const homeKey =
    home === undefined ? section : { "": [], upstreams: ["upstreams", "app"], routes: ["routes", 0] }[home];
  if (shapeAt([...homeKey, example.split(":")[0] ?? ""]) === undefined)
    return { message: "unknown key; weir has no such setting" };
  const where = home === undefined || home === place ? "" : `${HOMES[home]}, `;
  return { message: `unknown key; ${where}write it like this: ${example}` };
}

/** A correct key at the wrong indentation is as common as a misspelt one. */
function findHome(section: KeyPath, name: string): string | undefined {
  const known = keysOf(shapeAt(section));
  if (known.some((key) => key === `${name}s` || `${key}s` === name)) return undefined;
  const isUnique = meanings(configShape, name, new Set()).size === 1;
  const parent = section.slice(0, typeof section.at(-1) === "number" ? -2 : -1);
  // A match has no settings of its own, so a route's key in it can only be the route's.
  const mayMoveOut = section.length > 0 && (isUnique || section.at(-1) === "match");
  if (mayMoveOut && keysOf(shapeAt(parent)).includes(name)) return "one level further out";
  const home = isUnique && known.find((key) => keysOf(shapeAt([...section, key])).includes(name));
  return home ? `under "${home}"` : undefined;
}

/** Adds the description of each key called `name` to `found`. */
function meanings(shape: Shape, name: string, found: Set<string>): Set<string> {
  if (shape.kind === "list") return meanings(shape.item, name, found);
  if (shape.kind === "map") return meanings(shape.values, name, found);
  if (shape.kind !== "section") return found;
  for (const [key, field] of shape.fields) {
    if (key === name) found.add(field.description);
    meanings(field.shape, name, found);
  }
  return found;
}
