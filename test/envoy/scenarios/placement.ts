/** Where a request goes: priorities on a retry, cookies that weir sets, and Unix sockets. */
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { stat } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect } from "vitest";
import { typed } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import type { Fields } from "../judge/setup.ts";
import { ask, type Got, type Step } from "../judge/steps.ts";
import { rbacFilter } from "./rbac.ts";

const movingOn = (update_frequency: number, num_retries: number, rest: Fields = {}) => ({
  timeout: "0s",
  retry_policy: {
    retry_on: "5xx",
    num_retries,
    retry_back_off: { base_interval: "0.001s" },
    retry_priority: {
      name: "envoy.retry_priorities.previous_priorities",
      typed_config: typed("extensions.retry.priority.previous_priorities.v3.PreviousPrioritiesConfig", {
        update_frequency,
      }),
    },
    ...rest,
  },
});
const failing = (...priorities: number[]) => ({
  app: priorities.map((priority) => ({ priority, answers: [500] })),
});

const byCookie = (cookie: Fields) => ({
  cluster: { lb_policy: "RING_HASH" },
  route: { hash_policy: [{ cookie: { name: "seat", ...cookie } }] },
});

/** Each proxy makes up a value of its own. */
const askForCookie: Step = async (stage) => {
  await ask("GET /")(stage);
  const { headers = {} } = stage.got.at(-1) as Got;
  headers["set-cookie"] = String(headers["set-cookie"]).replace(/^seat=[^;]+/, "seat=<new>");
};

const EVERYWHERE = { address_prefix: "0.0.0.0", prefix_len: 0 };
const socketFile = () => join(tmpdir(), `weir-${randomUUID()}.sock`);

function onPipe(manager: Fields) {
  const path = socketFile();
  const send: Step = async (stage) => {
    expect((await stat(path)).mode & 0o777).toBe(0o640);
    stage.sockets.push(connect(path));
    await ask("GET /", {}, { reuse: true })(stage);
  };
  return { manager, listener: { address: { pipe: { path, mode: 0o640 } } }, send: [send] };
}

function toPipe() {
  const path = socketFile();
  const send: Step = async (stage) => {
    const relay = createServer((socket) => {
      const host = connect(stage.hosts.app?.[0]?.port ?? 0, "127.0.0.1");
      stage.sockets.push(socket, host);
      socket.pipe(host).pipe(socket);
    });
    await once(relay.listen(path), "listening");
    await ask("GET /")(stage).finally(() => relay.close());
  };
  const endpoints = [{ lb_endpoints: [{ endpoint: { address: { pipe: { path } } } }] }];
  return { cluster: { load_assignment: { cluster_name: "$app", endpoints } }, send: [send] };
}

export const placement: Scenario[] = [
  {
    name: "retry_priority moves on with each attempt, and then starts over",
    route: movingOn(1, 4),
    upstreams: failing(0, 1, 2),
    saw: { app: [2, 2, 1] },
  },
  {
    name: "retry_priority stays for update_frequency attempts",
    route: movingOn(2, 4),
    upstreams: failing(0, 1, 2),
    saw: { app: [2, 2, 1] },
  },
  {
    name: "retry_priority keeps to its priority even if previous_hosts has tried all of it",
    route: movingOn(3, 3, {
      retry_host_predicate: [
        {
          name: "envoy.retry_host_predicates.previous_hosts",
          typed_config: typed("extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"),
        },
      ],
    }),
    upstreams: failing(0, 1),
    saw: { app: [3, 1] },
  },
  {
    name: "retry_priority with one priority stays there",
    route: movingOn(1, 2),
    answers: [500],
    saw: { app: [3] },
  },
  {
    name: "a hash cookie with a ttl is set, but only for a client that lacks it",
    ...byCookie({
      ttl: "90.5s",
      path: "/shop",
      attributes: [{ name: "SameSite", value: "Strict" }, { name: "Secure" }],
    }),
    send: [askForCookie, ask("GET /", { cookie: "seat=12" })],
    got: [
      { headers: { "set-cookie": "seat=<new>; Max-Age=90; Path=/shop; SameSite=Strict; Secure; HttpOnly" } },
      { headers: { "set-cookie": undefined } },
    ],
  },
  {
    name: "a ttl of 0s sets a session cookie",
    ...byCookie({ ttl: "0s" }),
    send: [askForCookie],
    got: [{ headers: { "set-cookie": "seat=<new>; HttpOnly", "cache-control": undefined } }],
  },
  {
    name: "a hash cookie without a ttl is not set",
    ...byCookie({ path: "/" }),
    got: [{ headers: { "set-cookie": undefined } }],
  },
  {
    name: "no cookie is set for a cluster that does not hash",
    route: byCookie({ ttl: "60s" }).route,
    got: [{ headers: { "set-cookie": undefined } }],
  },
  {
    name: "a host may be a pipe",
    ...toPipe(),
    got: [200],
    saw: { app: [[{ headers: { host: "app.test" } }]] },
  },
  {
    name: "a listener may be a pipe, whose clients have no address to pass on",
    ...onPipe({ use_remote_address: true }),
    saw: { app: [[{ headers: { "x-forwarded-for": undefined, "x-envoy-internal": undefined } }]] },
  },
  {
    name: "no rule on addresses or ports lets a pipe's client in",
    ...onPipe({}),
    filters: [
      rbacFilter({
        rules: {
          policies: {
            peer: {
              permissions: [{ any: true }],
              principals: [{ direct_remote_ip: EVERYWHERE }, { remote_ip: EVERYWHERE }],
            },
            local: {
              permissions: [
                { destination_ip: EVERYWHERE },
                { destination_port_range: { start: 0, end: 1024 } },
              ],
              principals: [{ any: true }],
            },
          },
        },
      }),
    ],
    got: [403],
  },
  {
    name: "unix_sockets makes a pipe's clients internal",
    ...onPipe({ use_remote_address: true, internal_address_config: { unix_sockets: true } }),
    saw: { app: [[{ headers: { "x-envoy-internal": "true" } }]] },
  },
];
