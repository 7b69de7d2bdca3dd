/** Whether a request is well formed, and the target and authority that it means. */
import type { ListenerConfig } from "../config/schema/server.ts";
import { getHeader, type HeaderList, setHeader } from "../core/headers.ts";
import { failure, fixedReply, type Reply } from "../core/reply.ts";
import { hasEscapedSlash, tidy } from "../routing/tidy.ts";
import type { ClientStream } from "../server/stream.ts";
import type { Dialect } from "./dialect.ts";

/** Two `Host` headers are joined with a comma and a space, and so fail this too. */
const AUTHORITY = /^(\[[\da-f:.]+\]|[\w.~-]+)(:\d{0,5})?$/i;
const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)(.*)$/i;

export interface Expectations {
  readonly listener: ListenerConfig;
  readonly dialect: Dialect;
  readonly maxHeaders: number;
}

export interface Form {
  readonly target: string;
  /** Empty if there is none, or none that is valid. */
  readonly authority: string;
  readonly refusal: Reply | undefined;
}

/** Edits `headers` in place, so that the upstream reads the request as weir did. */
export function checkForm(
  stream: ClientStream,
  headers: HeaderList,
  { listener, dialect, maxHeaders }: Expectations,
): Form {
  const old = stream.httpVersion === "1.0";
  const sent = getHeader(headers, "host");
  let { target } = stream;
  let authority = sent ?? (old && dialect.http10 ? dialect.http10.defaultHost : undefined) ?? "";
  if (!target.startsWith("/")) {
    // RFC 9112, section 3.2.2: the authority in an absolute target wins over `Host`.
    const [, named, rest] = ABSOLUTE_FORM.exec(target) ?? [];
    if (named !== undefined && rest !== undefined)
      [authority, target] = [named, rest.startsWith("/") ? rest : `/${rest}`];
  }
  const valid = AUTHORITY.test(authority);
  if (listener.strip_host_port) authority = authority.replace(/:\d*$/, "");
  if (valid && authority !== sent) setHeader(headers, "host", authority);

  const refuse = (refusal: Reply): Form => ({ target, authority: valid ? authority : "", refusal });
  if (stream.refusal !== undefined) return refuse(failure(stream.refusal));
  if (stream.headers.length > 2 * maxHeaders) return refuse(failure("headers_too_large"));
  if (old && !dialect.http10) return refuse(failure("http10_refused"));
  const hostless = authority === "" && old && dialect.http10 && !dialect.http10.needsHost;
  if (!target.startsWith("/") || target.includes("#") || !(valid || hostless))
    return refuse(failure("bad_request"));
  if (dialect.refusesHead?.(stream.headers)) return refuse(failure("bad_request"));
  if (listener.underscore_headers !== undefined && !screenUnderscores(headers, listener.underscore_headers))
    return refuse(failure("bad_request"));

  const { paths } = listener;
  if (paths === undefined) return { target, authority, refusal: undefined };
  const tidied = tidy(target, paths, dialect.normalizePath);
  if (tidied === undefined) return refuse(failure("ambiguous_path"));
  if (hasEscapedSlash(target)) {
    if (paths.escaped_slashes === "reject") return refuse(failure("ambiguous_path"));
    // With two leading slashes it would name another site.
    if (paths.escaped_slashes === "redirect")
      return refuse(fixedReply(307, ["location", tidied.replace(/^[/\\]+/, "/")]));
  }
  return { target: tidied, authority, refusal: undefined };
}

/** CGI reads `a_b` as `a-b`, so such a header can pass for another. Returns false to refuse the request. */
function screenUnderscores(headers: HeaderList, action: "allow" | "reject" | "drop"): boolean {
  for (let i = headers.length - 2; i >= 0 && action !== "allow"; i -= 2) {
    if (!headers[i]?.includes("_")) continue;
    if (action === "reject") return false;
    headers.splice(i, 2);
  }
  return true;
}
