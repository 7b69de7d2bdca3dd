// biome-ignore-all lint/suspicious/noTemplateCurlyInString: these are a config's variables
import { describe, expect, it } from "vitest";
import { concealConfig } from "../../gateway/config/conceal.ts";
import { parseConfig } from "../../gateway/config/parse.ts";
import { parseSource } from "../../gateway/config/source/index.ts";

function shown(yaml: string, env: Record<string, string> = {}) {
  const { value, substitutions } = parseSource(Buffer.from(yaml), "weir.yaml", { env });
  return JSON.parse(JSON.stringify(concealConfig(parseConfig(value), substitutions)));
}

describe("the config as the API shows it", () => {
  it("has none of the secrets that are written in the file", () => {
    const config = shown(`
      upstreams:
        auth:
          hosts: [https://orders.example]
          tls: { cert: client.pem, key: "-----BEGIN PRIVATE KEY----- hunter2" }
          credentials:
            oauth2: { token_url: "https://id.example/t", client_id: weir, client_secret: hunter2 }
      routes:
        - upstream: auth
          match: { prefix: /orders, headers: { x-tenant: hunter2 }, query: { api_key: hunter2 } }
          request_headers: { remove: [cookie], set: { x-a: hunter2, remove: hunter2 }, add: { x-b: [hunter2] } }
          mirror: { upstream: auth, headers: { set: { x-c: hunter2 } }, compare: { headers: [etag] } }
        - respond: { headers: { x-d: hunter2 }, json: { password: hunter2, otp: 271828 } }
      limit_store: redis://:hunter2@127.0.0.1:6379
      tracing: { endpoint: "http://me:hunter2@127.0.0.1:4318/?token=hunter2", headers: { x-team: hunter2 } }
      notify: https://hooks.example/services/hunter2
    `);
    expect(JSON.stringify(config)).not.toMatch(/hunter2|271828/);
    expect(config.upstreams.auth.hosts[0]).toMatchObject({ address: { host: "orders.example" } });
    expect(config.routes[0]).toMatchObject({
      upstream: "auth",
      timeout: 15_000,
      match: { prefix: "/orders" },
      request_headers: { remove: ["cookie"], set: { "x-a": "REDACTED" } },
      mirror: [{ compare: { headers: ["etag"] } }],
    });
  });

  it("names the variable in place of any value from the environment, whatever became of the value", () => {
    const config = shown(
      `
      listen: "\${LISTEN}"
      upstreams:
        a: { hosts: ["\${HOST}:8080"] }
        b: { hosts: "\${HOST}:8081" }
      routes:
        - { upstream: a, timeout: "\${TIMEOUT}", match: { prefix: "/\${WORD:-hunter2}" }, rate_limit: { requests: "\${RATE}" } }
        - { upstream: b, match: { method: "\${WORD}" } }
      `,
      {
        LISTEN: "127.0.0.1:31415",
        HOST: "Hunter2.example",
        TIMEOUT: "2718ms",
        WORD: "hunter2",
        RATE: "16180",
      },
    );
    expect(JSON.stringify(config)).not.toMatch(/hunter2|31415|2718|16180/i);
    expect(config.routes[0]).toMatchObject({
      timeout: "${TIMEOUT}",
      rate_limit: [{ requests: "${RATE}", per: 1000 }],
    });
    expect(config.upstreams.a.hosts).toEqual(["${HOST}"]);
  });
});
