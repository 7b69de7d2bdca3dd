import { z } from "zod";
import { headerEdits, headerMap, headerValue, path, regex, status } from "./http.ts";
import { atMostOne, match } from "./match.ts";
import { mirror } from "./mirror.ts";
import { rateLimit } from "./rate-limit.ts";
import { retry } from "./retry.ts";
import { choice, duration, flag, integer, list, name, shorthand, size, switchable, text } from "./values.ts";

const rewrite = z
  .strictObject({
    prefix: path.optional().describe("Replaces the part of the path that the route matched."),
    path: path.optional().describe("Replaces the whole path."),
    regex: regex.optional().describe("Every match in the path is replaced by `to`."),
    to: text.optional().describe("The replacement for `regex`; `$1` is its first group."),
    host: headerValue.optional().describe("The `Host` to send."),
  })
  .superRefine(atMostOne("prefix", "path", "regex"))
  .refine(
    (config) => (config.regex === undefined) === (config.to === undefined),
    '"regex" and "to" go together',
  );

const share = z.strictObject({
  upstream: name.describe("The upstream that gets this share."),
  weight: integer(0).describe("Its weight among the shares."),
});

const redirect = z
  .strictObject({
    to: headerValue.optional().describe("The whole `Location`, in place of the parts below."),
    scheme: choice(["http", "https"]).optional().describe("The new scheme."),
    host: headerValue.optional().describe("The new host."),
    port: integer(1, 65535).optional().describe("The new port."),
    path: path.optional().describe("The new path."),
    prefix: path.optional().describe("Replaces the part of the path that the route matched."),
    strip_query: flag.prefault(false).describe("Leave the query out."),
    status: status
      .refine((code) => [301, 302, 303, 307, 308].includes(code), "expected 301, 302, 303, 307 or 308")
      .prefault(302)
      .describe("301, 302, 303, 307 or 308."),
  })
  .superRefine(atMostOne("to", "path", "prefix"));

export const respond = z
  .strictObject({
    status: status.prefault(200).describe("The reply's status."),
    body: text.optional().describe("A text body."),
    json: z.unknown().optional().describe("A JSON body."),
    headers: headerMap.prefault({}).describe("The reply's headers."),
  })
  .superRefine(atMostOne("body", "json"));

const ACTIONS = ["upstream", "split", "redirect", "respond"] as const;

export const route = z
  .strictObject({
    name: name.optional().describe("Shown in metrics, logs and traces; the upstream's name unless given."),
    match: match.prefault({}).describe("Which requests this route takes; all, unless given."),
    upstream: name.optional().describe("The upstream that answers."),
    split: list(share, 1)
      .refine((shares) => shares.some(({ weight }) => weight > 0), "at least one weight must be above 0")
      .optional()
      .describe("Several upstreams that answer, by weight."),
    redirect: shorthand("to", redirect).optional().describe("Answer with a redirect."),
    respond: respond.optional().describe("Answer with a fixed reply."),
    rewrite: rewrite.optional().describe("Changes to the path and `Host` on the way upstream."),
    request_headers: headerEdits.optional().describe("Edits on the way upstream."),
    response_headers: headerEdits.optional().describe("Edits on the way back."),
    timeout: duration
      .prefault("15s")
      .describe("From the end of the request to the response headers, over all attempts; 0 is off."),
    idle_timeout: duration
      .prefault("5m")
      .describe("The longest silence in a request, reply or WebSocket; 0 is off."),
    max_replay_body: size
      .prefault("1MiB")
      .describe("The largest request body that is held to be retried or mirrored."),
    retry: switchable(retry)
      .optional()
      .describe("Retries. Without it, only what is always safe is repeated; `false` repeats nothing."),
    rate_limit: list(rateLimit).prefault([]).describe("Token buckets; a request needs a token from each."),
    mirror: list(shorthand("upstream", mirror))
      .prefault([])
      .describe("Copies of requests, sent to another upstream."),
  })
  .superRefine(atMostOne(...ACTIONS))
  .refine(
    (config) => ACTIONS.some((action) => config[action] !== undefined),
    `needs one of ${ACTIONS.join(", ")}`,
  );

export type RewriteConfig = z.output<typeof rewrite>;
export type RedirectConfig = z.output<typeof redirect>;
export type RespondConfig = z.output<typeof respond>;
export type RouteConfig = z.output<typeof route> & { name: string };
