/** Configs as users of nginx, Traefik, Caddy, Kong and Express first write them. */
import { expect, it } from "vitest";
import { FOREIGN_KEYS } from "../../gateway/config/foreign-keys.ts";
import { keysOf, shapeAt } from "../../gateway/config/shape.ts";
import { gateway } from "../support/gateway.ts";
import { errorsOf, load, printed } from "./files.ts";

const APP = "upstreams: { app: { hosts: 127.0.0.1:3000 } }";
const ROUTES = "routes: [{ upstream: app }]";
const bareRoute = (text: string) => `${APP}\nroutes:\n  - ${text}\n`;
const route = (text: string) => bareRoute(`upstream: app\n    ${text}`);
const match = (text: string) => route(`match:\n      ${text}`);
const answer = (text: string) => `routes:\n  - ${text}\n`;
const bareUpstream = (text: string) => `${ROUTES}\nupstreams:\n  app:\n    ${text}\n`;
const upstream = (text: string) => bareUpstream(`hosts: [127.0.0.1:3000, 127.0.0.1:3001]\n    ${text}`);
const top = (text: string) => `${APP}\n${ROUTES}\n${text}\n`;

const ENV = { TOKEN: "t0ken", BACKEND: "127.0.0.1:3000", PASSWORD: "pa$SWORD" };

/** Its errors, or else its warnings. */
async function complaints(text: string): Promise<string[]> {
  const errors = await errorsOf(text, ENV);
  return errors.length > 0 ? errors : printed((await load(text, ENV)).warnings);
}

const inRoute = (fields: object) => ({ routes: [fields] });
const listensOn = (host: string) => ({ listeners: [{ address: { host, port: 8080 } }] });

// biome-ignore format: a table
it.each([
  [top('listen: ":8080"'), listensOn("0.0.0.0")],
  [top('listen: "*:8080"'), listensOn("0.0.0.0")],
  [top("listen: 8080"), listensOn("127.0.0.1")],
  [top("cache: { max_size: 1g }"), { cache: { max_size: 2 ** 30 } }],
  [route("max_replay_body: 10M"), inRoute({ max_replay_body: 10 * 2 ** 20 })],
  [route("max_replay_body: 512Ki"), inRoute({ max_replay_body: 512 * 1024 })],
  [route("timeout: 5min"), inRoute({ timeout: 300_000 })],
  [route("timeout: 1 hour 30 seconds"), inRoute({ timeout: 3_630_000 })],
  [route("timeout: 250 milliseconds"), inRoute({ timeout: 250 })],
  [route("retry: 3"), inRoute({ retry: { retries: 3 } })],
  [route("retry: 0"), inRoute({ retry: { retries: 0 } })],
  [route("rate_limit: 100/s"), inRoute({ rate_limit: [{ requests: 100, per: 1000 }] })],
  [route("rate_limit: 30r/m"), inRoute({ rate_limit: [{ requests: 30, per: 60_000 }] })],
  [route("rate_limit: [5 per second, 100/15min]"), inRoute({ rate_limit: [{ per: 1000 }, { per: 900_000 }] })],
  [route("rate_limit: { requests: 5, per: minute }"), inRoute({ rate_limit: [{ per: 60_000 }] })],
  [route('cors: { origins: "*", methods: [GET, POST] }'), inRoute({ cors: { methods: "GET, POST" } })],
  [route('cors: { origins: "*", headers: [a, b], expose: [c] }'), inRoute({ cors: { headers: "a, b", expose: "c" } })],
  [answer("respond: 404"), inRoute({ respond: { status: 404 } })],
  [route("name: 👩‍💻"), inRoute({ name: "👩‍💻" })],
])("understands %j", async (text, meaning) => {
  expect(await load(text)).toMatchObject({ config: meaning, warnings: [] });
});

/** `«…»` marks what the advice replaces. */
// biome-ignore format: a table
const ADVISED = {
  nginx: [
    [bareRoute("«proxy_pass: http://app»"), "upstream: app"],
    [route("«location: /api»"), "match: { prefix: /api }"],
    [route("«server_name: api.example.com»"), "match: { host: api.example.com }"],
    [match("«server_name: a.test»"), 'host: ["a.test"]'],
    [match("host: «_»"), '"*"'],
    [match("host: «.example.com»"), '[example.com, "*.example.com"]'],
    [match("host: «a.test www.a.test»"), '["a.test", "www.a.test"]'],
    [match('«prefix: "= /health"»'), "path: /health"],
    [match("regex: «'\\.php$'»"), "'.*\\.php$'"],
    [match("regex: «^/api/»"), "'^/api/.*'"],
    [route("«proxy_read_timeout: 60s»"), "timeout: 30s"],
    [route("timeout: «60»"), "60s"],
    [route("«proxy_set_header: X-Team shop»"), "request_headers: { set: { x-team: shop } }"],
    [route("«request_headers: { set: { X-Real-IP: $remote_addr } }»"), 'request_headers: { format: true, set: { x-real-ip: "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT%" } }'],
    [answer("«redirect: https://$host$request_uri»"), "redirect: { scheme: https }"],
    [route("retry: { on: [«error»] }"), "reset"],
    [route("retry: { on: [«timeout»] }"), "reset"],
    [route("retry: { on: [«http_502»] }"), "502"],
    [answer("«return: 200»"), "respond: { status: 200, body: ok }"],
    [route("«limit_req: 10r/s»"), "rate_limit: { requests: 10, per: 1s, by: ip }"],
    [bareUpstream("«servers: [127.0.0.1:3000]»"), "hosts: [127.0.0.1:3000]"],
    [upstream("balance: «least_conn»"), "least_request"],
    [upstream("balance: «ip_hash»"), "hash"],
    [bareUpstream("hosts: [{ address: 127.0.0.1:3000, «backup: true» }]"), "priority: 1"],
  ],
  Traefik: [
    [top('«entryPoints: { web: { address: ":80" } }»'), 'listeners: [":8080", ":8081"]'],
    [route("«rule: PathPrefix(`/api`)»"), "match: { prefix: /api }"],
    [match("«pathPrefix: /api»"), "prefix: /api"],
    [match('«path: "/users/{id:[0-9]+}"»'), 'template: "/users/{id}"'],
    [route("«stripPrefix: /api»"), "rewrite: { prefix: / }"],
    [route("retry: { «attempts: 3» }"), "retries: 2"],
    [route("rate_limit: { «average: 100», burst: 50 }"), "requests: 100"],
    [route("«rateLimit»: 100/s"), "rate_limit"],
    [upstream("«healthCheck»: /up"), "health_check"],
  ],
  Caddy: [
    [bareRoute("«reverse_proxy: localhost:3000»"), "upstream: app"],
    [match("«prefix: /api/*»"), "prefix: /api"],
    [match("«path: /api/*»"), "prefix: /api"],
    [match("«path: /api*»"), "starts_with: /api"],
    [match("«path: /*.php»"), "regex: '/.*\\.php'"],
    [match("headers: { authorization: «Bearer *» }"), "{ prefix: 'Bearer ' }"],
    [match('query: { debug: «"*"» }'), "{ present: true }"],
    [bareUpstream('hosts: «":3000"»'), "127.0.0.1:3000"],
    [bareUpstream('hosts: "«{$BACKEND}»"'), `\${BACKEND}`],
    [upstream("«lb_policy: least_conn»"), "balance: least_request"],
    [upstream("«health_uri: /healthz»"), "health_check: /healthz"],
    [route("rewrite: «/v2»"), "{ prefix: /v2 }"],
  ],
  Kong: [
    [route("«paths: [/api]»"), "match: { prefix: /api }"],
    [route("«methods: [GET]»"), "match: { method: [GET, POST] }"],
    [route("«strip_path: true»"), "rewrite: { prefix: / }"],
    [route("«preserve_host: true»"), "rewrite: { own_host: false }"],
    [route("«retries: 5»"), "retry: 3"],
    [route("«rate_limit: { minute: 100 }»"), "rate_limit: 100/min"],
    [bareUpstream("«targets: [{ target: 127.0.0.1:3000 }]»"), "hosts: [127.0.0.1:3000]"],
    [match("«path: /users/\\d+$»"), "regex: '/users/\\d+$'"],
    [route("cors: { origins: «https://*.example.com» }"), "{ regex: 'https://[a-z0-9.-]+\\.example\\.com' }"],
  ],
  Express: [
    [top("«port: 3000»"), 'listen: ":8080"'],
    [`${ROUTES}\nupstreams: { app: «localhost:3000» }`, "{ hosts: [127.0.0.1:3000] }"],
    [match("«path: /users/:id»"), 'template: "/users/{id}"'],
    [match("«prefix: /users/:id»"), "regex: '/users/[^/]+(/.*)?'"],
    [match("template: /users/«:id»"), "{id}"],
    [match("method: «GET, POST»"), "[GET, POST]"],
    [match("host: «https://api.example.com»"), "api.example.com"],
    [route('match: { template: "/u/{id}" }\n    rewrite: { path: «/v2/:id» }'), '"/v2/{id}"'],
    [route("cors: «true»"), "{ origins: [https://shop.example.com] }"],
    [route('cors: { «origin»: "*" }'), "origins"],
    [route("cors: { origins: «https://example.com/» }"), "https://example.com"],
    [route("cors: { origins: «localhost:5173» }"), "http://localhost:5173"],
    [route("rate_limit: { requests: 100, «windowMs: 60000» }"), "per: 1m"],
    [route("«changeOrigin: true»"), "rewrite: { own_host: true }"],
    [route('request_headers: { set: { authorization: "Bearer «$TOKEN»" } }'), `\${TOKEN}`],
  ],
};

for (const [tool, cases] of Object.entries(ADVISED)) {
  const rows = cases.map(([text, right]) => [/«(.*)»/.exec(text)?.[1], right, text]);
  it.each(rows)(`answers ${tool}'s %j with %j, which loads`, async (tried, right, text) => {
    const said = await complaints(text.replace(/«.*»/, () => tried));
    const forms = [`write ${right}`, `like this: ${right}`, `did you mean "${right}"?`];
    expect(
      said.filter((line) => forms.some((form) => line.includes(form))),
      said.join("\n"),
    ).toHaveLength(1);
    expect(await complaints(text.replace(/«.*»/, () => right))).toEqual([]);
  });
}

it("gives only examples that load where it says to put them", async () => {
  const places = {
    "": (example) =>
      [APP, ROUTES]
        .filter((line) => line.split(":")[0] !== example.split(":")[0])
        .concat(example)
        .join("\n"),
    upstreams: (example) => (example.startsWith("hosts") ? bareUpstream : upstream)(example),
    "upstreams.hosts": (example) => bareUpstream(`hosts: { <<: { address: a:1 }, ${example} }`),
    "upstreams.health_check": (example) => upstream(`health_check: { ${example} }`),
    routes: (example) => (/^(upstream|respond|redirect)/.test(example) ? bareRoute : route)(example),
    "routes.match": match,
    "routes.auth.jwt": (example) =>
      route(
        `auth: { jwt: { <<: { issuer: a, audience: b${example.startsWith("jwks_") ? "" : ", jwks_file: k"} }, ${example} } }`,
      ),
    "routes.auth.forward": (example) => route(`auth: { forward: { upstream: app, ${example} } }`),
    "routes.retry": (example) => route(`retry: { ${example} }`),
    "routes.compress": (example) => route(`compress: { ${example} }`),
    "routes.rate_limit": (example) => route(`rate_limit: { <<: { requests: 1 }, ${example} }`),
    "routes.cors": (example) => route(`cors: { <<: { origins: "*" }, ${example} }`),
    "routes.redirect": (example) => bareRoute(`redirect: { ${example} }`),
  };
  for (const { under, example, home } of FOREIGN_KEYS) {
    // The message then says that weir has no such setting.
    if (home === "routes" && !keysOf(shapeAt(["routes", 0])).includes(example.split(":")[0])) continue;
    for (const place of home === undefined ? under : [home])
      expect(await errorsOf(places[place](example)), example).toEqual([]);
  }
});

it.each([
  [route("max_body: 10M"), /cache|replay/],
  [route("body_size: 10M"), /replay/],
  [route("write_timeout: 5s"), /idle_timeout|"timeout"/],
  [route("credentials: true"), /cors/],
  [route("port: 80"), /redirect/],
  [route("rewrite: { add_prefix: /a }"), /"prefix"/],
  [route("cache: { timeout: 5s }"), /further out/],
  [upstream("timeout: 5s"), /dns|health_check|connect_timeout/],
  [upstream("path: /v1"), /belongs/],
  [top("limits: { read_timeout: 5s }"), /"send_timeout"/],
])("points to no key with another meaning in %j", async (text, wrong) => {
  const errors = await errorsOf(text);
  expect(errors).toEqual([expect.stringContaining("unknown key")]);
  expect(errors[0]).not.toMatch(wrong);
});

it.each([
  [match("method: ALL"), 'leave "method" out'],
  [
    route("request_headers: { set: { X-Forwarded-For: $proxy_add_x_forwarded_for } }"),
    "leave this header out",
  ],
  [route('rewrite: { path: "/v2/{id}" }'), 'only a route with "match.template"'],
  [route("match: { regex: /a/(.*) }\n    rewrite: { path: /b/$1 }"), "has no groups"],
  [route("rate_limit: { requests: 1, when: { prefix: /login/* } }"), "write prefix: /login"],
  [route("fault: { abort_percent: 10 }"), "has no effect"],
])("still loads %j, with a warning", async (text, message) => {
  expect(printed((await load(text)).warnings)).toEqual([expect.stringContaining(message)]);
});

it.each([
  match("path: /v1/things:batchGet"),
  match("path: /odata/$metadata"),
  match("regex: ^/api/.*$"),
  match('headers: { accept: "*/*" }'),
  route('cors: { origins: ["null", "capacitor://localhost", "http://localhost:3000"] }'),
  route(`request_headers: { set: { x-key: "\${PASSWORD}" } }`),
  answer("respond: { body: costs 5 $USD }"),
  answer('match: { template: "/to/{host}" }\n    redirect: "/hosts/{host}"'),
  `rules: envoy\n${match("prefix: /api/*")}`,
])("has nothing to say of %j", async (text) => {
  expect(await complaints(text)).toEqual([]);
});

it("grants an origin's subdomains, and no others, with the expression that it advises", async () => {
  const [advice = ""] = await complaints(route("cors: { origins: https://*.example.com }"));
  const weir = await gateway({
    routes: { respond: {}, cors: { origins: { regex: /'(.*)'/.exec(advice)?.[1] } } },
  });
  const grantTo = async (origin: string) =>
    (await weir.send("/", { headers: { origin } })).headers["access-control-allow-origin"];
  expect(await grantTo("https://a.example.com")).toBe("https://a.example.com");
  for (const origin of ["https://aexample.com", "https://a.example.com.evil.test"])
    expect(await grantTo(origin)).toBeUndefined();
});
