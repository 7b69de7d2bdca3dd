import { setTimeout as sleep } from "node:timers/promises";
import { type Command, Option } from "commander";
import type { DrainView } from "../admin/views.ts";
import { describeLastHost } from "../admin/words.ts";
import { groupBy, total } from "../core/collections.ts";
import { inert, inertJson } from "../core/escape.ts";
import { plural } from "../core/text.ts";
import { AdminError } from "./admin-client.ts";
import { type AdminOptions, adminCommand, waitMs } from "./fleet/command.ts";
import type { Fleet } from "./fleet/fleet.ts";

const POLL_MS = 200;
const DEFAULT_WAIT_MS = 300_000;

interface DrainOptions extends AdminOptions {
  undo?: boolean;
  yes?: boolean;
  wait?: string;
}

type Hosts = (DrainView["hosts"][number] & { replica: string })[];

export function registerDrain(program: Command): void {
  adminCommand(program, "drain", run)
    .description("send a host no new requests, and wait for those that it has")
    .argument("<host>", "its address or name, with the port")
    .option("-y, --yes", "do not ask, even if it is the last host of an upstream")
    .option("--wait <duration>", "wait up to this long for running requests (default: 5m)")
    .addOption(new Option("--undo", "put it back in service").conflicts(["yes", "wait"]));
}

async function run(fleet: Fleet, options: DrainOptions, name: string): Promise<void> {
  const { hosts } = await (options.undo ? ask(fleet, name, "DELETE") : drain(fleet, name, options));
  const isDone = hosts.every(({ drained, in_flight }) =>
    options.undo ? !drained : drained && in_flight === 0,
  );
  if (!isDone) process.exitCode = 1;
  if (options.json) {
    const done = isDone && fleet.failures.length === 0;
    console.log(inertJson(JSON.stringify({ done, hosts, ...fleet.roll() }, null, 2)));
    return;
  }
  const lines = groupBy(hosts, ({ upstream, host }) => [upstream, host]).flatMap((ofHost) =>
    groupBy(ofHost, ({ drained }) => drained).map((group) => {
      const where = fleet.several ? ` on ${group.map(({ replica }) => replica).join(", ")}` : "";
      return `${group[0].host} of ${group[0].upstream} ${outcome(group, options)}${where}.`;
    }),
  );
  console.log(lines.map(inert).join("\n") || inert(`${name} is no longer drained.`));
}

/** Every replica is asked before any acts, so a refusal leaves them all as they were. */
async function drain(fleet: Fleet, name: string, { yes, wait }: DrainOptions): Promise<{ hosts: Hosts }> {
  const patienceMs = wait === undefined ? DEFAULT_WAIT_MS : await waitMs(wait);
  const { lastOf } = await ask(fleet, name, "GET");
  if (lastOf.length > 0 && !yes) await confirm(inert(describeLastHost(name, lastOf)));

  let { hosts } = await ask(fleet, name, "POST", yes || lastOf.length > 0);
  const deadline = performance.now() + patienceMs;
  const isBusy = (): boolean => running(hosts) > 0 && hosts.every(({ drained }) => drained);
  if (isBusy() && patienceMs > 0) console.error(`waiting for ${requests(running(hosts))}`);
  while (isBusy() && performance.now() < deadline) {
    await sleep(POLL_MS);
    ({ hosts } = await ask(fleet, name, "GET"));
  }
  return { hosts };
}

async function ask(
  fleet: Fleet,
  host: string,
  method: string,
  force = false,
): Promise<{ hosts: Hosts; lastOf: string[] }> {
  const query = new URLSearchParams({ host, ...(force && { force: "true" }) });
  const answers = await fleet.ask((replica) =>
    replica.json<DrainView>(`/api/hosts/drain?${query}`, "last_of", method),
  );
  return {
    hosts: answers.flatMap(({ replica, body }) =>
      body.hosts.map((view) => ({ replica: replica.name, ...view })),
    ),
    lastOf: [...new Set(answers.flatMap(({ body }) => body.last_of))],
  };
}

async function confirm(warning: string): Promise<void> {
  if (!process.stdin.isTTY) throw new AdminError(`${warning} Add --yes to drain it anyway.`);
  const { createInterface } = await import("node:readline");
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await new Promise<string>((resolve) => {
    terminal.once("close", () => resolve("")).question(`${warning} Drain it anyway? [y/N] `, resolve);
  });
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new AdminError("nothing was drained");
}

function outcome(hosts: Hosts, { undo }: DrainOptions): string {
  const isDrained = hosts.every(({ drained }) => drained);
  if (undo) return isDrained ? "stays drained, as the config gives it weight 0" : "is no longer drained";
  if (!isDrained) return "was put back meanwhile";
  return running(hosts) === 0
    ? "is drained and idle"
    : `gets no new requests, but still has ${requests(running(hosts))}`;
}

function running(hosts: Hosts): number {
  return total(hosts, ({ in_flight }) => in_flight);
}

function requests(count: number): string {
  return plural(count, "running request");
}
