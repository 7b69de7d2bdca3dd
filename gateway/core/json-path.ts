/** The notation for fields, both in the config and in the report: `items[*].price`, `**.etag`, `["a.b"]`. */

export type Segment =
  | { readonly is: "anything" }
  /** Undefined stands for every index. */
  | { readonly is: "index"; readonly index: number | undefined }
  /** The literal parts of a key, between which anything may come. */
  | { readonly is: "key"; readonly parts: readonly string[] };

/** An object's key or an array's index. */
export type Step = string | number;

export const ROOT = "$";

const SEGMENT = /\[(\*|\d+)\]|\[("(?:[^"\\]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*")\]|\.([^.[\]"\s]+)/y;
const PLAIN_KEY = /^[\p{L}\p{N}_@:-]+$/u;
/** The report's names for what is not a field of the body. */
const RESERVED = /^(status|body|header:.*)$/;

/** Throws a message for the user. */
export function parsePath(path: string): Segment[] {
  const rooted = path.replace(/^\$(?=$|[.[])|^(?=\[)|^(.)/s, (_, first?: string) =>
    first ? `.${first}` : "",
  );
  const segments: Segment[] = [];
  for (let at = 0; at < rooted.length || path === ""; at = SEGMENT.lastIndex) {
    SEGMENT.lastIndex = at;
    const [whole, index, quoted, key = ""] = SEGMENT.exec(rooted) ?? [];
    if (whole === undefined) {
      throw new Error(`expected a path such as meta.time, items[*].etag, **.id or ["a.b"], got "${path}"`);
    }
    if (index !== undefined) segments.push({ is: "index", index: index === "*" ? undefined : Number(index) });
    else if (quoted !== undefined) segments.push({ is: "key", parts: [JSON.parse(quoted) as string] });
    else segments.push(key === "**" ? { is: "anything" } : { is: "key", parts: key.split("*") });
  }
  return segments;
}

/** One step as `parsePath` reads it. */
export function formatStep(step: Step): string {
  if (typeof step === "number") return `[${step}]`;
  return PLAIN_KEY.test(step) ? `.${step}` : `[${quote(step)}]`;
}

/** Joins formatted steps. The `$.` stays only where the path would read as something else. */
export function formatPath(steps: readonly string[]): string {
  const bare = steps.join("").replace(/^\./, "");
  if (bare === "") return ROOT;
  return RESERVED.test(bare) ? `${ROOT}.${bare}` : bare;
}

/** A JSON string with no character in it that a terminal would act on. */
export function quote(text: string): string {
  return JSON.stringify(text).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character
      .split("")
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
      .join(""),
  );
}
