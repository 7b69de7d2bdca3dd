/** What flows down the pipeline, and the shape of a stage. */
import type { Cancellation } from "./cancellation.ts";
import type { Exchange } from "./exchange.ts";
import { getHeader, type HeaderList } from "./headers.ts";
import type { Reply } from "./reply.ts";
import type { RequestBody } from "./request-body.ts";
import type { Subject } from "./subject.ts";

/** Takes the 1xx replies that come before the final one, such as early hints. */
export interface InterimSink {
  /** Does nothing once the final reply has begun, or if the client's protocol has none. */
  sendInterim(status: number, headers: HeaderList): void;
}

/** The form that a reply takes for a client which cannot read trailers. It comes last, so it also covers weir's own failures. */
export interface Framing {
  head(reply: Reply): Reply;
  chunk(bytes: Buffer): Buffer;
  /** What stands for the trailers. Undefined if the body cannot end here. */
  end(trailers: HeaderList): Buffer | undefined;
}

/** What a stage may ask of the delivery of its request's reply. */
export interface DeliveryControl {
  /** For a stage that has made a gRPC call of the request. */
  reframe(framing: Framing): void;
  /** Gives the request a deadline, `ms` after it began, unless it has one. */
  endAfter(ms: number): void;
}

export interface ProxyRequest {
  readonly method: string;
  /** Path and query, byte for byte. */
  readonly target: string;
  /** End-to-end headers only. A stage that changes them works on a copy. */
  readonly headers: HeaderList;
  /** `auto` keeps `Host` for http hosts, and gives https hosts their own name. `dns_name` has no port. */
  readonly hostHeader: "auto" | "keep" | "own" | "dns_name";
  /** The `:scheme` for HTTP/2 hosts, in place of that of their connection. */
  readonly scheme?: "http" | "https" | undefined;
  readonly body: RequestBody | undefined;
  /** The protocol that the client asks to switch to. */
  readonly upgrade: string | undefined;
  readonly interim: InterimSink | undefined;
}

export interface Call {
  readonly exchange: Exchange;
  readonly request: ProxyRequest;
  readonly cancellation: Cancellation;
  /** Absent where no client waits, as for a copy. */
  delivery?: DeliveryControl | undefined;
  /** Kept by `subjectOf`, which is the way to get it. */
  subject?: Subject;
}

/** Never rejects for a failure that has a cause: that is a reply too. */
export type Handler<In extends Call = Call> = (call: In) => Promise<Reply>;

export type Policy<In extends Call = Call> = (next: Handler<In>) => Handler<In>;

export const READS: ReadonlySet<string> = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "QUERY"]);
const IDEMPOTENT = new Set([...READS, "PUT", "DELETE"]);

/** Whether a request that may already have been acted on can be sent again. */
export function isRepeatable(method: string, alsoAllowed: readonly string[] = []): boolean {
  return IDEMPOTENT.has(method) || alsoAllowed.includes(method) || alsoAllowed.includes("*");
}

/** Behind a proxy that ends TLS, this is the scheme that the browser used. */
export function clientScheme({ request, exchange }: Call): "http" | "https" {
  return getHeader(request.headers, "x-forwarded-proto") === "https" ? "https" : exchange.scheme;
}

/** Stacks the policies that are present, the first outermost. */
export function chain<In extends Call>(...policies: (Policy<In> | false | null | undefined)[]): Policy<In> {
  return (last) => policies.reduceRight((next: Handler<In>, policy) => (policy ? policy(next) : next), last);
}
