import type { Command } from "commander";
import { type TapMessage, tapParser } from "../admin/tap-stream.ts";
import { inertJson } from "../core/escape.ts";
import { painter } from "../core/text.ts";
import { requestLine } from "../telemetry/logs/terminal.ts";
import { type AdminClient, AdminError, type AdminOptions, adminCommand } from "./admin-client.ts";

const FILTERS = {
  route: ["name", "requests of this route"],
  upstream: ["name", "requests to this upstream"],
  host: ["address", "requests with an attempt at this host"],
  method: ["method", "requests with this method"],
  status: ["code", "a status such as 503, or a class such as 5xx"],
  cause: ["cause", "requests or attempts that failed for this cause"],
  outcome: ["outcome", "served, saved, refused or failed"],
  header: ["name:value", "requests with this header"],
  text: ["words", "words in the method, path, status, route, hosts or causes"],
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

async function tap(client: AdminClient, options: TapOptions): Promise<void> {
  if (options.count !== undefined && !/^[1-9]\d*$/.test(options.count))
    throw new AdminError("--count is a whole number above 0");
  let left = Number(options.count ?? Infinity);
  const query = new URLSearchParams();
  for (const name of Object.keys(FILTERS) as (keyof typeof FILTERS)[]) {
    for (const value of options[name] ?? []) query.append(name, value);
  }
  const paint = painter(process.stdout.hasColors?.() ?? false);

  for await (const message of messages(client, query)) {
    if ("dropped" in message) {
      console.error(`${message.dropped} requests were left out; narrow the filter, or read faster`);
      continue;
    }
    const { request } = message;
    const line = options.json
      ? inertJson(JSON.stringify(request))
      : requestLine(request.time, request, paint);
    // Waiting for each line leaves a slow reader's backlog to the gateway, which bounds it.
    const readerLeft = await new Promise((resolve) => process.stdout.write(`${line}\n`, resolve));
    if (readerLeft || --left === 0) return;
  }
  throw new AdminError("the gateway closed the tap");
}

async function* messages(client: AdminClient, query: URLSearchParams): AsyncGenerator<TapMessage> {
  const stream = await client.open(`/api/tap?${query}`);
  if (stream.headers["content-type"] !== "text/event-stream") {
    stream.destroy();
    throw new AdminError("the answer is no event stream; is it weir's admin port?");
  }
  console.error("waiting for requests");
  const parse = tapParser();
  try {
    for await (const text of stream.setEncoding("utf8")) yield* parse(text as string);
  } catch (error) {
    if (!stream.errored) throw error;
  }
}
