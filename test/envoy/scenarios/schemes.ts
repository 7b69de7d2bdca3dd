import { dialTls, HTTP2, redirect, say, textLog } from "../judge/fields.ts";
import type { Scenario } from "../judge/scenario.ts";
import { ask } from "../judge/steps.ts";
import { INNER } from "./protocols.ts";

const overwrite = (scheme: string) => ({ scheme_header_transformation: { scheme_to_overwrite: scheme } });

export const schemes: Scenario[] = [
  {
    name: "scheme_to_overwrite reaches the host and the log, whatever the client says",
    manager: overwrite("https"),
    cluster: HTTP2,
    upstreams: { app: [{ kind: "http2" }] },
    log: textLog("%REQ(:SCHEME)%"),
    send: [ask("GET /", { "x-forwarded-proto": "http" })],
    saw: { app: [[{ headers: { ":scheme": "https", "x-forwarded-proto": "https" } }]] },
    lines: ["https"],
  },
  {
    name: "scheme_to_overwrite counts for matches, redirects and require_tls",
    manager: overwrite("https"),
    vhost: { require_tls: "ALL" },
    routes: [
      redirect("/old", { path_redirect: "/new" }),
      say({ prefix: "/", headers: [{ name: ":scheme", string_match: { exact: "https" } }] }, "secure"),
    ],
    send: ["GET /old", "GET /"],
    got: [{ headers: { location: "https://app.test/new" } }, { body: "secure" }],
  },
  {
    name: "match_upstream sends the scheme of the upstream connection",
    manager: { scheme_header_transformation: { match_upstream: true } },
    cluster: { ...HTTP2, ...dialTls({ alpn_protocols: ["h2"] }) },
    upstreams: { app: [{ kind: "http2", ...INNER }] },
    saw: { app: [[{ headers: { ":scheme": "https", "x-forwarded-proto": "http" } }]] },
  },
];
