/** `ext_authz` over HTTP: the service gets a likeness of the request, and only a 200 is consent. */
import { endToEnd, headerLines, headerPairs } from "../../../core/headers.ts";
import { RequestBody } from "../../../core/request-body.ts";
import { withUpgrade } from "../../../routing/subject.ts";
import {
  checkHeaders,
  MAX_ANSWER_BYTES,
  nameTest,
  type Protocol,
  shownHeaders,
  type Write,
} from "./check.ts";

const REMOVALS = "x-envoy-auth-headers-to-remove";
const ALWAYS_IN_DENIAL = ["www-authenticate", "location"];

export const httpCheck: Protocol = (config, ask) => {
  const isListed = nameTest(config.send_headers);
  const isHidden = nameTest(config.hide_headers);
  const isShown = (name: string): boolean =>
    name === "host" ||
    (name !== "content-length" && (name === "authorization" || isListed(name)) && !isHidden(name));
  const finish = checkHeaders(config);
  const isPassed = nameTest(config.pass_headers);
  const isAppended = nameTest(config.append_headers);
  const isInReply = nameTest(config.reply_headers);
  const isInDenial = config.denial_headers
    ? nameTest(config.denial_headers)
    : (name: string) => name !== "host";

  return async (call, body) => {
    const { method, target } = call.request;
    const length = body?.bytes.length ?? 0;
    const answer = await ask(call, {
      method,
      target: config.path ?? (config.path_prefix ?? "") + target,
      headers: finish(
        [...[...shownHeaders(withUpgrade(call), isShown, body)].flat(), "content-length", String(length)],
        call,
      ),
      hostHeader: "keep",
      body: body && length > 0 ? RequestBody.of(body.bytes) : undefined,
      keeps: () => MAX_ANSWER_BYTES,
    });
    const { status, cause } = answer;
    if (cause !== undefined) return { kind: "error", reason: `gave no answer: ${cause}` };
    if (status >= 500 && status < 600) return { kind: "error", reason: `answered ${status}` };

    const fields = [...headerPairs(endToEnd(answer.headers))]
      .map(([name, value]) => ({ name: name.toLowerCase(), value }))
      .filter(({ name }) => name !== REMOVALS);
    fields.push({ name: "x-envoy-upstream-service-time", value: String(Math.floor(answer.ms)) });
    if (status !== 200) {
      const passed = fields.filter(({ name }) => ALWAYS_IN_DENIAL.includes(name) || isInDenial(name));
      return {
        kind: "denial",
        status,
        headers: passed.flatMap(({ name, value }) => [name, value]),
        body: answer.body,
      };
    }
    const writes = (action: Write["action"], test: (name: string) => boolean): Write[] =>
      fields.filter(({ name }) => test(name)).map((field) => ({ action, ...field }));
    return {
      kind: "consent",
      writes: [...writes("set", isPassed), ...writes("add", isAppended)],
      removals: headerLines(answer.headers, REMOVALS).flatMap((line) =>
        line.split(",").map((name) => name.trim()),
      ),
      replyWrites: writes("add", isInReply),
    };
  };
};
