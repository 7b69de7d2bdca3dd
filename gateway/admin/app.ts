/** What every part of the admin port is built from. */
import type { HttpBindings } from "@hono/node-server";
import { type Context, Hono, type MiddlewareHandler } from "hono";
import { HTTPException } from "hono/http-exception";
import type { ContentfulStatusCode } from "hono/utils/http-status";

export interface AdminEnv {
  Bindings: HttpBindings;
  /** `distrust` says why the caller may see only what is open; undefined for one who may do anything. */
  Variables: { distrust: string | undefined };
}

export type AdminApp = Hono<AdminEnv>;
export type AdminContext = Context<AdminEnv>;

/** A part of the admin port. It names its paths in full, and `Admin` mounts it at the root. */
export function adminApp(): AdminApp {
  return new Hono<AdminEnv>();
}

/** Ends the request with an RFC 9457 problem whose `detail` is ready for a person. */
export function refuse(status: ContentfulStatusCode, detail: string): never {
  throw new HTTPException(status, { message: detail });
}

/** For reads of request data or config. Every method but GET and HEAD is guarded already. */
export const trustedOnly: MiddlewareHandler<AdminEnv> = (c, next) => {
  const { distrust } = c.var;
  return distrust === undefined ? next() : refuse(401, distrust);
};
