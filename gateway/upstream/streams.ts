/** Tells a reply that is meant to last from one that is slow. */
import { getHeader, type HeaderList } from "../core/headers.ts";

const STREAM_TYPE =
  /^\s*(text\/event-stream|multipart\/x-mixed-replace|application\/(grpc|(x-)?ndjson|json-seq|stream\+json))/i;
/** A body that stalls is long too, but comes in few pieces. */
const LONG_MS = 10_000;
const MANY_CHUNKS = 10;

/** For a reply that stated no length. */
export function isStream(headers: HeaderList, bodyMs: number, chunks: number): boolean {
  return (
    (bodyMs > LONG_MS && chunks > MANY_CHUNKS) || STREAM_TYPE.test(getHeader(headers, "content-type") ?? "")
  );
}
