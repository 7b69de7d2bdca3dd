import { expect, it } from "vitest";
import { json, mirrored } from "../mirror/support.ts";
import { send } from "../support/client.ts";

const SECRET = "c2VjcmV0c2VjcmV0";

it.each([
  ["sec-websocket-protocol", `chat, ${SECRET}`],
  ["sec-websocket-protocol", `base64url.bearer.authorization.k8s.io.${SECRET}, base64.binary.k8s.io`],
  ["x-wsse", `UsernameToken Digest="${SECRET}"`],
  ["x-signing-key-bin", SECRET],
  ["x-mfa-code", SECRET],
])(
  "hides %s: %s in a request's details, and in a mirror's report where a host echoes it",
  async (name, value) => {
    const weir = await mirrored(
      { production: json({ a: "" }), staging: json({ a: SECRET }) },
      { compare: true },
    );
    await weir.send("/", { headers: { [name]: value, "x-request-id": "one" } });
    const report = JSON.stringify(await weir.report());
    const details = (await send(weir.adminUrl, "/api/requests/one")).text;
    for (const shown of [report, details]) {
      expect(shown).toContain(name);
      expect(shown).not.toContain(SECRET);
    }
  },
);

it("hides a login that is passed on under an innocent name", async () => {
  const weir = await mirrored({ production: 200, staging: 200 });
  await weir.send("/", { headers: { "x-upstream": `Basic ${SECRET}`, "x-request-id": "one" } });
  await weir.ended();
  expect((await send(weir.adminUrl, "/api/requests/one")).text).toContain('["x-upstream","REDACTED"]');
});
