import type { MiddlewareHandler } from "hono";
import { z } from "zod";

/** A file names a module. A program that embeds weir may give the function itself. */
export const middleware = z.union(
  [z.string().min(1), z.custom<MiddlewareHandler>((value) => typeof value === "function")],
  { error: "expected a module's path" },
);
