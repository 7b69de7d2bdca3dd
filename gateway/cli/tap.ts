import type { IncomingMessage } from "node:http";
import type { Command } from "commander";
import { type TapMessage, tapParser } from "../admin/tap-stream.ts";
import { inertJson } from "../core/escape.ts";
import { painter } from "../core/text.ts";
import { requestLine } from "../telemetry/logs/terminal.ts";
import { type AdminClient, AdminError } from "./admin-client.ts";
import { type AdminOptions, adminCommand } from "./fleet/command.ts";
import type { Answer, Fleet } from "./fleet/fleet.ts";

const FILTERS = {
  route: ["name", "requests of this route"],
  upstream: ["name", "requests to this upstream"],
  host: ["address", "requests with an attempt at this host"],
  endpoint: ["name", "requests to this endpoint, such as /orders/{id}"],
  caller: ["name", "requests from this caller, as weir why names it"],
  method: ["method", "requests with this method"],
  status: ["code", "a status such as 503, or a class such as 5xx"],
  cause: ["cause", "requests or attempts that failed for this cause"],
  outcome: ["outcome", "served, saved, refused or failed"],
  header: ["name:value", "requests with this header"],
  text: ["words", "words in the method, path, status, route, endpoint, caller, hosts or causes"],
} as const;

type TapOptions = AdminOptions & Partial<Record<keyof typeof FILTERS, string[]>> & { count?: string };

export function registerTap(program: Command): void {
  const command = adminCommand(program, "tap", tap).description(
    "print the requests of a running gateway as they end",
  );
  for (const [name, [value, description]] of Object.entries(FILTERS)) {
    command.option(`--${name} <${value}>`, description, (word, words: string[] = []) => [...words, word]);
  }
  command.option("-n, --count <number>", "stop after this many");
}

async function tap(fleet: Fleet, options: TapOptions): Promise<void> {
  if (options.count !== undefined && !/^[1-9]\d*$/.test(options.count))
    throw new AdminError("--count is a whole number above 0");
  let left = Number(options.count ?? Infinity);
  const query = new URLSearchParams();
  for (const name of Object.keys(FILTERS) as (keyof typeof FILTERS)[]) {
    for (const value of options[name] ?? []) query.append(name, value);
  }
  const paint = painter(process.stdout.hasColors?.() ?? false);

  const taps = await fleet.ask((replica) => open(replica, query));
  // A tap may run for hours, so this cannot wait for its end.
  for (const failure of fleet.failures) console.error(`going on without ${failure.replica}`);
  console.error("waiting for requests");

  async function follow({ replica, body: stream }: Answer<IncomingMessage>): Promise<void> {
    const prefix = fleet.several ? `${replica.name} ` : "";
    for await (const message of messages(stream)) {
      if (left <= 0) return;
      if ("dropped" in message) {
        console.error(
          `${prefix}${message.dropped} requests were left out; narrow the filter, or read faster`,
        );
        continue;
      }
      const { request } = message;
      const line = options.json
        ? inertJson(JSON.stringify(fleet.several ? { replica: replica.name, ...request } : request))
        : (prefix && paint("dim", prefix)) + requestLine(request.time, request, paint);
      left--;
      // Waiting for each line leaves a slow reader's backlog to the gateway, which bounds it.
      if (await new Promise((resolve) => process.stdout.write(`${line}\n`, resolve))) left = 0;
      if (left <= 0) for (const { body } of taps) body.destroy();
    }
    if (left <= 0) return;
    fleet.drop(replica, new AdminError("the gateway closed the tap", "closed the tap"));
    console.error(`going on without ${replica.name}`);
  }
  await Promise.all(taps.map(follow));
}

async function open(replica: AdminClient, query: URLSearchParams): Promise<IncomingMessage> {
  const stream = await replica.open(`/api/tap?${query}`);
  if (stream.headers["content-type"] === "text/event-stream") return stream;
  stream.destroy();
  const doubt = "no event stream; is it weir's admin port?";
  throw new AdminError(`the answer is ${doubt}`, `gave ${doubt}`);
}

async function* messages(stream: IncomingMessage): AsyncGenerator<TapMessage> {
  const parse = tapParser();
  try {
    for await (const text of stream.setEncoding("utf8")) yield* parse(text as string);
  } catch (error) {
    if (!stream.destroyed || error instanceof SyntaxError) throw error;
  }
}
