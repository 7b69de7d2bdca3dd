/** A route's `hash_policy`: what keeps a client on one host. */
import { MAX_COOKIE_DAYS } from "../../../config/schema/hash-by.ts";
import type { Message, Part } from "../reader/message.ts";

const MAX_COOKIE_SECONDS = MAX_COOKIE_DAYS * 86_400;

export function hashBy(action: Message): Part | string | undefined {
  const [policy, ...others] = action.children("hash_policy");
  for (const other of others) {
    other.refuse(undefined, "weir hashes by one thing: a header, a cookie, a query parameter or the address");
    other.settle();
  }
  if (policy === undefined) return undefined;
  policy.named("HashPolicy").oneOf("header", "cookie", "query_parameter", "connection_properties");
  policy.flag("terminal");
  const header = policy.section("header").text("header_name");
  const query = policy.section("query_parameter").text("name");
  const cookie = policy.child("cookie");
  if (policy.section("connection_properties").flag("source_ip")) return "ip";
  if (cookie) return byCookie(cookie);
  if (header === ":path") return "path";
  if (header === ":authority") return "header:host";
  return header ? `header:${header}` : query && `query:${query}`;
}

function byCookie(cookie: Message): Part | string {
  const by = `cookie:${cookie.require("name").text("name")}`;
  if (!cookie.has("ttl")) {
    cookie.ignore("as in Envoy, only a cookie with a ttl is set", "path", "attributes");
    return by;
  }
  const seconds = Math.floor((cookie.milliseconds("ttl") ?? 0) / 1000);
  if (seconds > MAX_COOKIE_SECONDS)
    cookie.note("ttl", `weir cuts this to ${MAX_COOKIE_DAYS} days, as browsers do`);
  const attributes = cookie
    .children("attributes")
    .map((each) => [each.require("name").text("name"), each.text("value")].filter(Boolean).join("="));
  return cookie.yields({
    by,
    set_cookie: cookie.yields({
      lifetime: `${Math.min(seconds, MAX_COOKIE_SECONDS)}s`,
      path: cookie.text("path") ?? "",
      attributes: [...attributes, "HttpOnly"],
      private: false,
    }),
  });
}
