/** The gateway, and the way from it to each backend. */

import { z } from "zod";
import { isLoopback } from "../../admin/access.ts";
import type { ConnectView } from "../../admin/api/connect.ts";
import type { HostView, StatusView, UpstreamView } from "../../admin/views.ts";
import { describeHost } from "../../admin/words.ts";
import { firstFew, plural } from "../../core/text.ts";
import { parseJson, type Service } from "./service.ts";
import { fail, ok, type Verdict, warn } from "./verdict.ts";

const MAX_TROUBLES = 10;

type Connection = ConnectView["hosts"][number];

/** weir's own answers need only be told from a stranger's. */
export function having<View>(key: keyof View): z.ZodType<View> {
  return z.custom<View>((body) => (body as View | null | undefined)?.[key] !== undefined);
}

export function readStatus(weir: Service): Promise<StatusView> {
  return weir.json("/api/status?routes=1", having<StatusView>("started_at"));
}

export function checkGateway(weir: Service, { version, ready, last_reload }: StatusView): Verdict {
  if (!ready) return fail(`weir at ${weir.address} is draining`, "Restart it: docker compose restart weir");
  if (last_reload?.applied !== false) return ok(`weir ${version} is ready at ${weir.address}`);
  const reason = last_reload.error === undefined ? "" : `: ${last_reload.error.replace(/\s+/g, " ")}`;
  return fail(
    `weir rejected the last edit of its config, and runs the old one${reason}`,
    "Mend the file; `weir check FILE` shows where. It loads when saved.",
  );
}

export function checkToken(weir: Service, { trusted }: StatusView): Verdict {
  if (trusted) return ok("the admin port trusts this caller");
  const fix = "Set WEIR_ADMIN_TOKEN in the stack's .env, then: docker compose up -d";
  return weir.place.authorization === undefined
    ? warn("there is no admin token, so idle backends cannot be tried", fix)
    : fail("weir does not accept this admin token", `Unset any other WEIR_ADMIN_TOKEN in your shell. ${fix}`);
}

function connectionFix({ host, cause, error = "" }: Connection): string {
  const name = host.replace(/:\d+$/, "").replace(/^\[|\]$/g, "");
  if (cause === "tls_failure")
    return "Check that it speaks TLS, and set the upstream's `tls` for its certificate.";
  if (/ENOTFOUND|EAI_AGAIN/.test(error)) return "Check the name's spelling in weir's config.";
  if (name === "localhost" || isLoopback(name))
    return "Start it. In a container, loopback is the container itself; this machine is host.docker.internal.";
  return "Start it, and check its port and any firewall. A container cannot reach a service that listens only on 127.0.0.1.";
}

function troubleOf(upstream: string, host: HostView, connection: Connection | undefined): Verdict[] {
  const name = `${host.name === undefined ? host.host : `${host.name} (${host.host})`} of ${upstream}`;
  if (host.state === "drained")
    return [
      warn(
        `${name} is drained ${describeHost(host)}`,
        host.weight === 0
          ? "To put it back, give it a weight."
          : `To put it back: weir drain --undo ${host.host}`,
      ),
    ];
  if (connection?.error !== undefined)
    return [warn(`weir cannot connect to ${name}: ${connection.error}`, connectionFix(connection))];
  const fix = `See how it fails: weir why, or weir tap --host ${host.host}`;
  if (host.state === "unhealthy")
    return [
      warn(`${name} ${describeHost(host)}`, "Check that it serves the upstream's `health_check.path`."),
    ];
  if (host.ejection !== undefined) return [warn(`${name} is ejected: ${describeHost(host)}`, fix)];
  const { attempts, failures } = host.last_minute;
  return attempts > 0 && failures === attempts
    ? [warn(`${name} failed every attempt of the last minute`, fix)]
    : [];
}

/** One bad host is what a gateway is for. An upstream with no good one is a broken link. */
function checkUpstream({ name, hosts }: UpstreamView, connections: readonly Connection[]): Verdict[] {
  if (hosts.length === 0)
    return [
      fail(`${name} has no address`, "Check its hosts' names in weir's config: none of them resolves."),
    ];
  const troubles = hosts.flatMap((host) =>
    troubleOf(
      name,
      host,
      connections.find((one) => one.upstream === name && one.host === host.host),
    ),
  );
  return troubles.length < hosts.length ? troubles : troubles.map(({ text, fix = "" }) => fail(text, fix));
}

async function tryConnections(weir: Service): Promise<Connection[]> {
  const { text } = await weir.ask("/api/connect", { method: "POST" });
  // Neither an untrusted caller nor an earlier release gets a list.
  return (parseJson(text) as Partial<ConnectView> | undefined)?.hosts ?? [];
}

function worstFew(troubles: Verdict[]): Verdict[] {
  const sorted = ["fail", "warn"].flatMap((wanted) => troubles.filter(({ status }) => status === wanted));
  const more = sorted.splice(MAX_TROUBLES).length;
  return more === 0 ? sorted : [...sorted, warn(`and ${more} more`, "List them all: weir status")];
}

/** Says nothing unless the config has one. */
export async function checkLimitStore(weir: Service): Promise<Verdict[]> {
  const up = (await weir.metrics())("weir_limit_store_up").get("");
  if (up === undefined) return [];
  const fix =
    "Check `limit_store`, and that the store takes connections from other machines. weir's log has the error.";
  return [
    up
      ? ok("shared limits count in their store")
      : fail("weir cannot use its limit store, so shared limits count locally", fix),
  ];
}

export async function checkBackends(weir: Service): Promise<Verdict[]> {
  const { upstreams } = await weir.json("/api/upstreams", having<{ upstreams: UpstreamView[] }>("upstreams"));
  const connections = await tryConnections(weir);
  const troubles = upstreams.flatMap((upstream) => checkUpstream(upstream, connections));
  if (troubles.length > 0) return worstFew(troubles);

  const hosts = upstreams.flatMap((upstream) => upstream.hosts);
  const unheard = hosts.filter(
    ({ last_minute, health_check }) => last_minute.attempts === 0 && !health_check?.passed,
  );
  const untried = unheard.filter(({ host }) => !connections.some((one) => one.host === host));
  if (untried.length > 0) {
    const names = firstFew(untried.map(({ host }) => host));
    return [
      warn(
        `nothing is known of ${names}`,
        "Send some requests through weir, or give doctor the admin token.",
      ),
    ];
  }
  const idle = unheard.length === 0 ? "" : `; ${unheard.length} had no request in the last minute`;
  return [
    ok(`weir reaches ${plural(hosts.length, "host")} of ${plural(upstreams.length, "upstream")}${idle}`),
  ];
}
