/** Requests of many kinds, from several users, each checked against the reply that it gets. */
import { type Agent, type IncomingMessage, request } from "node:http";
import { brotliDecompressSync, gunzipSync } from "node:zlib";
import { pick } from "./chance.ts";
import { digest, readEcho } from "./echo.ts";
import { credentialsFor, GATES, mustRefuse } from "./gates.ts";
import type { Ledger, Outcome } from "./ledger.ts";
import { DEFAULT_BODY } from "./world.ts";

export interface Plan {
  method: string;
  url: string;
  user: string;
  language: string;
  uploadBytes: number;
  /** How long after sending the client leaves; `midUpload` leaves with the body unfinished. */
  leavesAfterMs?: number | undefined;
  midUpload?: boolean;
}

export function plan(random: () => number): Plan {
  const area = pick(random, [
    "cached/public",
    "cached/public",
    "cached/public",
    "cached/private",
    "cached/session",
    "plain/item",
    "plain/item",
    "limited/item",
    "edge/item",
    "edge/item",
    `${pick(random, GATES)}/private`,
    `${pick(random, GATES)}/private`,
  ]);
  const writes = random() < (area.startsWith("cached") ? 0.03 : 0.5);
  return {
    method: writes ? pick(random, ["POST", "POST", "PUT"]) : "GET",
    url: `/${area}/${pick(random, [0, 0, 1, 1, 2, 3])}`,
    user: GATES.some((gate) => area.startsWith(gate))
      ? pick(random, ["", "eve", "ann", "ann", "bob", "bob"])
      : pick(random, ["", "", "", "", "ann", "bob", "user=cy", "user=di"]),
    language: pick(random, ["da", "da", "fi"]),
    uploadBytes: writes ? pick(random, [100, 100, 5000, 200_000]) : 0,
    leavesAfterMs: random() < 0.08 ? random() ** 2 * 150 : undefined,
    midUpload: writes && random() < 0.5,
  };
}

/** Why this reply is not the one for this request, if it is not. */
export function misdelivery(
  sent: Plan,
  id: string,
  upload: string,
  reply: Pick<IncomingMessage, "statusCode" | "headers">,
  text: string,
) {
  const { statusCode, headers } = reply;
  if (headers["x-request-id"] !== id) return `it has the id ${headers["x-request-id"]}`;
  if (headers["set-cookie"]?.some((cookie) => cookie !== `session=${id}`)) return "it sets another's cookie";
  if (mustRefuse(sent.url, sent.user)) return Number(statusCode) < 400 ? "it lets a stranger in" : undefined;
  if (headers["www-authenticate"] !== undefined) return "it refuses good credentials";
  if (statusCode !== 200) return undefined;
  if (String(headers["x-weir-fallback"]).startsWith("respond")) {
    return text === DEFAULT_BODY && sent.method === "GET" ? undefined : "it is not a fit default";
  }
  if ((headers["content-location"] ?? sent.url) !== sent.url)
    return `it is at ${headers["content-location"]}`;
  const echo = readEcho(text);
  if (echo === undefined) return "its body is damaged";
  const mayBeStored =
    sent.method === "GET" &&
    (sent.url.startsWith("/cached/public") || (sent.url.includes("/private/") && sent.user !== ""));
  const matches =
    echo.url === sent.url &&
    echo.user === sent.user &&
    echo.language === sent.language &&
    echo.upload === digest(upload);
  return matches && (mayBeStored || echo.id === id) ? undefined : `it answers ${JSON.stringify(echo)}`;
}

const DECODERS = { gzip: gunzipSync, br: brotliDecompressSync };

/** Bytes that cannot be decoded come back as a damaged echo. */
function decoded(text: string, encoding: string | undefined) {
  try {
    return encoding === undefined ? text : String(DECODERS[encoding](Buffer.from(text, "latin1")));
  } catch {
    return "";
  }
}

export function perform(sent: Plan, gateway: string, agent: Agent, ledger: Ledger) {
  const id = ledger.open();
  const upload = "".padEnd(sent.uploadBytes, id);
  const number = Number(id.slice(1));
  const chunked = sent.url.startsWith("/edge") && number % 5 < 3;
  const headers = {
    "x-request-id": id,
    "accept-language": sent.language,
    "accept-encoding": ["identity", "gzip", "br"][(number % 7) % 3],
    // The hosts believe this header, and would echo it.
    "x-user": "forged",
    ...(credentialsFor(sent.url, sent.user) ??
      (sent.user !== "" && { [sent.user.includes("=") ? "cookie" : "x-api-key"]: sent.user })),
    ...(upload !== "" &&
      (chunked ? { "transfer-encoding": "chunked" } : { "content-length": upload.length })),
  };
  return new Promise<Outcome>((resolve) => {
    let status: number | undefined;
    let leaving: NodeJS.Timeout | undefined;
    let over = false;
    const end = (how: Outcome["end"]) => {
      if (over) return;
      over = true;
      clearTimeout(leaving);
      if (how !== "whole" || !outgoing.writableEnded) outgoing.destroy();
      ledger.ended(id, { end: how, status });
      resolve({ end: how, status });
    };
    const outgoing = request(gateway + sent.url, { method: sent.method, headers, agent }, (reply) => {
      status = reply.statusCode;
      let text = "";
      reply.setEncoding("latin1").on("data", (chunk) => {
        text += chunk;
      });
      reply.on("error", () => end("cut"));
      reply.on("end", () => {
        const wrong = over
          ? undefined
          : misdelivery(sent, id, upload, reply, decoded(text, reply.headers["content-encoding"]));
        if (wrong !== undefined) ledger.violation(`${id}: wrong reply to ${JSON.stringify(sent)}: ${wrong}`);
        end("whole");
      });
    });
    outgoing.on("error", () => end("cut"));

    // A client leaves only once its request is on the wire, so the gateway owes an account of every one.
    const { leavesAfterMs } = sent;
    const written = () => {
      if (leavesAfterMs !== undefined && !over) leaving = setTimeout(() => end("left"), leavesAfterMs);
    };
    if (leavesAfterMs !== undefined && sent.midUpload) outgoing.write(upload.slice(0, -1), written);
    else outgoing.end(upload, written);
  });
}
