/** How a route names its endpoints and callers. */
import { z } from "zod";
import { headerName } from "./http.ts";
import { template } from "./match.ts";
import { flag, list, scalar, shorthand } from "./values.ts";

/** Something that is on without being asked for: `false` turns it off, and `true` changes nothing. */
function onByDefault<Settings extends z.ZodType>(settings: Settings) {
  return z.preprocess<unknown, z.ZodOptional<z.ZodNullable<Settings>>, z.input<Settings> | boolean>(
    (value) => {
      const on = flag.safeParse(value);
      if (on.success) return on.data ? undefined : null;
      return value;
    },
    settings.nullable().optional(),
  );
}

export const endpoints = onByDefault(list(template));

const source = scalar("ip or header:NAME", (word): "ip" | `header:${string}` => {
  const lower = word.toLowerCase();
  if (lower === "ip") return lower;
  const header = headerName.safeParse(/^header:(.*)$/.exec(lower)?.[1]);
  if (header.success) return `header:${header.data}`;
  throw new Error(`expected ip or header:NAME, got "${word}"`);
});

const callerSection = z.strictObject({
  by: source
    .optional()
    .describe(
      "The client's `ip`, or the value of `header:NAME`. Without it, callers are told apart as usual.",
    ),
  secret: flag.prefault(true).describe("Show a fingerprint in place of the value."),
});

export const caller = onByDefault(shorthand("by", callerSection));

export type CallerConfig = z.output<typeof callerSection>;
