/** `ext_authz` over gRPC. This file is the way to protobufjs. */
import { randomBytes } from "node:crypto";
import type { ExtAuthzConfig } from "../../../config/schema/envoy-guards.ts";
import type { Call } from "../../../core/call.ts";
import { grpcStatusIn, grpcStatusName } from "../../../core/grpc.ts";
import { getHeader, headerPairs } from "../../../core/headers.ts";
import { RequestBody } from "../../../core/request-body.ts";
import { withUpgrade } from "../../../routing/subject.ts";
import { ownAddress } from "../dialect.ts";
import {
  checkHeaders,
  MAX_ANSWER_BYTES,
  nameTest,
  type Outcome,
  type Protocol,
  type ShownBody,
  shownHeaders,
  type Write,
} from "./check.ts";
import {
  type CheckResponse,
  type DeniedResponse,
  decodeResponse,
  encodeRequest,
  type HeaderOption,
  outlastsMessage,
  toStruct,
} from "./check-messages.ts";
import { keptPayloads } from "./payloads.ts";
import type { Refusal } from "./verdicts.ts";

/** In the order of `HeaderAppendAction`. */
const ACTIONS = ["add", "default", "set", "replace"] as const;
const SELF = ownAddress();

export const grpcCheck: Protocol = (config, ask) => {
  const isListed = config.send_headers ? nameTest(config.send_headers) : () => true;
  const isHidden = nameTest(config.hide_headers);
  const isShown = (name: string): boolean => isListed(name) && !isHidden(name);
  const finish = checkHeaders(config);
  const head = Object.entries({
    host: config.authority ?? config.upstream,
    te: "trailers",
    "content-type": "application/grpc",
    "x-forwarded-for": SELF,
    ...(config.timeout > 0 && { "grpc-timeout": `${Math.min(config.timeout, 99_999_999)}m` }),
  }).flat();

  return async (call, body) => {
    const answer = await ask(call, {
      method: "POST",
      target: "/envoy.service.auth.v3.Authorization/Check",
      headers: finish([...head], call),
      hostHeader: "keep",
      body: RequestBody.of(encodeRequest(attributesOf(call, body, isShown, config))),
      keeps: () => MAX_ANSWER_BYTES,
    });
    if (answer.cause !== undefined) return { kind: "error", reason: `gave no answer: ${answer.cause}` };
    if (answer.status !== 200) return { kind: "error", reason: `answered ${answer.status}` };
    if (answer.body === undefined) return { kind: "unusable", reason: "gave an answer of more than 1 MiB" };
    const code = grpcStatusIn(answer.body.length > 0 ? answer.trailers : answer.headers);
    if (code !== 0) return { kind: "error", reason: `answered ${grpcStatusName(code ?? -1)}` };
    if (outlastsMessage(answer.body)) return { kind: "unusable", reason: "gave more than one message" };
    const response = decodeResponse(answer.body);
    return response ? outcomeOf(response) : { kind: "error", reason: "answered with no CheckResponse" };
  };
};

/** A protobuf string must be UTF-8, and Envoy writes `!` for what is not. */
function asText(bytes: Buffer | string): string {
  return (typeof bytes === "string" ? Buffer.from(bytes, "latin1") : bytes)
    .toString()
    .replaceAll("\ufffd", "!");
}

function attributesOf(
  call: Call,
  body: ShownBody | undefined,
  isShown: (name: string) => boolean,
  config: ExtAuthzConfig,
): object {
  const { exchange, request } = call;
  const { connection, time } = exchange;
  const { method, target, headers } = request;
  const host = getHeader(headers, "host") ?? exchange.authority;
  const scheme = exchange.statedScheme ?? exchange.scheme;
  const fields = [
    ...Object.entries({ ":authority": host, ":method": method, ":path": target, ":scheme": scheme }),
    ...[...headerPairs(withUpgrade(call))].filter(([name]) => name.toLowerCase() !== "host"),
  ].flat();
  const shown = [...shownHeaders(fields, isShown, body)].map(([name, value]) => [name, asText(value)]);
  const payloads = config.send_claims ? keptPayloads.get(exchange) : undefined;
  return {
    source: {
      address: { socket: { address: connection.peer, port: connection.peerPort } },
      service: getHeader(headers, "x-envoy-downstream-service-cluster"),
    },
    destination: { address: { socket: { address: connection.local, port: connection.localPort } } },
    request: {
      time: { seconds: Math.floor(time / 1000), nanos: Math.floor((time % 1000) * 1e6) },
      http: {
        id: String(randomBytes(8).readBigUInt64BE()),
        method,
        headers: Object.fromEntries(shown),
        path: asText(target),
        host: asText(host),
        scheme,
        size: body && request.body?.bytes,
        protocol: `HTTP/${exchange.httpVersion.startsWith("2") ? "2" : exchange.httpVersion}`,
        ...(body && (config.body?.as_bytes ? { rawBody: body.bytes } : { body: asText(body.bytes) })),
      },
    },
    contextExtensions: config.context,
    metadata: { byFilter: payloads && { "envoy.filters.http.jwt_authn": toStruct(payloads) } },
    routeMetadata: {},
    tls: config.send_server_name && exchange.scheme === "https" ? { sni: connection.serverName } : undefined,
  };
}

function outcomeOf({ status, ok, denied, error }: CheckResponse): Outcome {
  if (status?.code) {
    if (error) return { kind: "error", reason: "reported an error", ...refusalOf(error) };
    const refusal = denied ? refusalOf(denied) : {};
    return { kind: "denial", ...refusal, status: refusal.status ?? 403 };
  }
  const {
    headers = [],
    removals = [],
    replyHeaders = [],
    parameters = [],
    removedParameters = [],
  } = ok ?? {};
  const writes = headers.map((option) => writeOf(option, option.append?.value ? "extend" : "set"));
  const set = parameters.map(({ key, value }) => [key, value] as const);
  return {
    kind: "consent",
    writes: [
      ...writes.filter(({ action }) => action === "set"),
      ...writes.filter(({ action }) => action !== "set"),
    ],
    removals,
    replyWrites: replyHeaders.map((option) =>
      writeOf(option, option.append?.value === false ? "set" : (ACTIONS[option.action] ?? "add")),
    ),
    query: set.length + removedParameters.length > 0 ? { set, removed: removedParameters } : undefined,
  };
}

function writeOf({ header }: HeaderOption, action: Write["action"]): Write {
  const bytes = header?.value.length ? header.value : header?.rawValue;
  return { action, name: header?.key.toLowerCase() ?? "", value: bytes?.toString("latin1") ?? "" };
}

function refusalOf({ status, headers, body }: DeniedResponse): Partial<Refusal> {
  const fields = headers.filter(({ append }) => !append?.value).map((option) => writeOf(option, "set"));
  return {
    status: status?.code || undefined,
    headers: fields.flatMap(({ name, value }) => [name, value]),
    body,
  };
}
