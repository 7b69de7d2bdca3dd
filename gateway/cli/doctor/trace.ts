/** One request, followed from weir's listener to Tempo. */
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { type IncomingMessage, request as plainRequest } from "node:http";
import { request as secureRequest } from "node:https";
import type { EventView } from "../../admin/views.ts";
import type { Service } from "./service.ts";
import { Failure, fail, ok, type Verdict, waitFor } from "./verdict.ts";
import { having } from "./weir.ts";

const ANSWER_MS = 15_000;
const SET_ENDPOINT =
  "Set `tracing.endpoint` in weir's config to Tempo's OTLP port, such as http://tempo:4318";

/**
 * Gives the id of the request's trace. weir refuses a target with a fragment before it looks for a route,
 * so no backend sees this request, whatever the config.
 */
export async function sendTestRequest(listener: Service): Promise<string> {
  const { url } = listener.place;
  const traceId = `d0c${randomBytes(15).toString("hex").slice(1)}`;
  const sent = (url.protocol === "https:" ? secureRequest : plainRequest)(url, {
    path: "/#weir-doctor",
    headers: {
      "user-agent": "weir-doctor",
      traceparent: `00-${traceId}-${randomBytes(8).toString("hex")}-01`,
    },
    agent: false,
    // It carries no secret, and a listener's certificate is for names other than this address.
    rejectUnauthorized: false,
    timeout: ANSWER_MS,
  });
  sent.on("timeout", () => sent.destroy(new Error(`silent for ${ANSWER_MS / 1000} s`)));
  const [reply] = (await once(sent.end(), "response").catch((error: Error) => {
    throw new Failure(
      listener.unreachable(error).message,
      "Publish its port. In a container, `listen` must be on 0.0.0.0. If it is elsewhere, pass --listener URL or off.",
    );
  })) as [IncomingMessage];
  sent.on("error", () => {}).destroy();
  if (reply.statusCode === 400) return traceId;
  throw new Failure(
    `${listener.address} answered ${reply.statusCode} where weir answers 400, so it may not be weir`,
    "See what holds that port, or pass --listener URL.",
  );
}

async function whyMissing(weir: Service, traceId: string): Promise<Verdict> {
  const series = await weir.metrics();
  if (!series("weir_traces_total", "decision").get("sampled"))
    return fail(
      "weir made no trace, so its tracing is off",
      `${SET_ENDPOINT}. Without Tempo, pass --tempo off.`,
    );
  const { events } = await weir.json("/api/events", having<{ events: EventView[] }>("events"));
  const lost = events.find(({ type, message }) => type === "export_failed" && message.startsWith("spans"));
  if (lost !== undefined)
    return fail(lost.message, `Start Tempo: docker compose up -d tempo. ${SET_ENDPOINT}.`);
  return fail(
    `Tempo does not have the trace ${traceId}, and weir reports no lost span`,
    "Check that weir exports to this Tempo, or raise --wait. Read its log: docker compose logs tempo",
  );
}

export async function checkTrace(
  weir: Service,
  tempo: Service,
  traceId: string,
  waitMs: number,
): Promise<Verdict> {
  // Unlike a search, a look-up by id sees the newest traces.
  const path = `/api/traces/${traceId}`;
  const answer = await waitFor(
    waitMs,
    () => tempo.ask(path),
    ({ status }) => status !== 404,
  );
  if (answer.status === 404) return whyMissing(weir, traceId);
  if (answer.status !== 200 || !answer.text.includes("weir.request_id")) throw tempo.refused(path, answer);
  return ok(`the test request's trace was read back from Tempo: ${traceId}`);
}
