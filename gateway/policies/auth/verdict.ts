import type { Call, ProxyRequest } from "../../core/call.ts";
import type { HeaderList } from "../../core/headers.ts";
import type { Reply } from "../../core/reply.ts";

export interface Allowed {
  readonly principal: string | undefined;
  /** Equal only for requests that may share a reply. It may be a secret. Undefined if nothing tells callers apart. */
  readonly identity: string | undefined;
  /** The request, less the credentials that the upstream is not to see. */
  readonly request: ProxyRequest;
  /** As `AuthRecord.resource`. */
  readonly resource?: string;
  /** What the upstream is told of the caller. */
  readonly identityHeaders: HeaderList;
  readonly replyHeaders: HeaderList;
  /** For changes to the reply's headers that are more than additions. */
  readonly editReply?: ((headers: HeaderList) => void) | undefined;
}

export interface Refused {
  readonly refusal: Reply;
  /** For the log, and never for the client. It quotes nothing that the client sent. */
  readonly reason: string;
  /** As `AuthRecord.detail`. */
  readonly detail?: string;
  /** Set if the caller is known, and lacks a right. */
  readonly principal?: string | undefined;
  /** The upstream whose failure left the request unchecked. */
  readonly upstream?: string;
  /** Likewise, the server whose keys weir lacked. */
  readonly issuer?: string | undefined;
}

export type Verdict = Allowed | Refused;

/** One way to tell who is calling. */
export type Authenticator = (call: Call) => Verdict | Promise<Verdict>;
