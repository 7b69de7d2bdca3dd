/** The `grpc-web` package in Chromium, through weir, to a real gRPC server. The page has an origin of its own. */
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { Metadata, status } from "@grpc/grpc-js";
import { type Browser, chromium } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { backend, deadAddress } from "../support/backend.ts";
import { describeWith } from "../support/needs.ts";
import { echo, grpcHost, type HostCall, webProxy } from "./support.ts";

const CLIENT = readFileSync(createRequire(import.meta.url).resolve("grpc-web"), "utf8");

/** `outcome` fills as the call goes on. Messages are plain text. */
const CALLER = `
  function start(url, { format, streams, text, metadata }) {
    const client = new exports.GrpcWebClientBase({ format });
    const method = new exports.MethodDescriptor(url, streams ? "server_streaming" : "unary", Object, Object,
      (message) => new TextEncoder().encode(message), (bytes) => new TextDecoder().decode(bytes));
    const outcome = (window.outcome = { messages: [] });
    const fail = ({ code, message }) => Object.assign(outcome, { code, message });
    const call = streams
      ? client.serverStreaming(url, text, metadata, method).on("data", (it) => outcome.messages.push(it)).on("error", fail)
      : client.rpcCall(url, text, metadata, method, (error, it) => (error ? fail(error) : outcome.messages.push(it)));
    window.call = call.on("status", ({ code, metadata }) => Object.assign(outcome, { code, metadata }));
  }`;

describeWith(["chromium"], "gRPC-Web in a browser", (paths) => {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: paths.chromium });
  });
  afterAll(() => browser.close());

  async function visit(host: Parameters<typeof webProxy>[0], format: string, route = {}, upstream = {}) {
    const site = await backend((reply) => void reply.end());
    const origin = `http://127.0.0.1:${site.port}`;
    const weir = await webProxy(host, { cors: { origins: origin }, ...route }, upstream);
    const page = await browser.newPage();
    onTestFinished(() => page.close());
    await page.goto(origin);
    await page.addScriptTag({ content: `var exports = {}; ${CLIENT}\n${CALLER}` });
    const outcome = () => page.evaluate("outcome") as Promise<{ messages: string[]; code?: number }>;
    async function start(method: string, options = {}) {
      const given = [`${weir.url}/shop.Orders/${method}`, { format, text: "hi", metadata: {}, ...options }];
      await page.evaluate(`start(...${JSON.stringify(given)})`);
    }
    async function end() {
      await expect.poll(outcome).toHaveProperty("code");
      return outcome();
    }
    const call = (method: string, options = {}) => start(method, options).then(end);
    return { weir, page, start, outcome, end, call };
  }

  describe.each(["text", "binary"])("as %s", (format) => {
    it("carries messages, metadata and errors", async () => {
      const trailers = new Metadata();
      trailers.set("x-cost", "7");
      const host = await grpcHost({
        Echo: echo,
        Who: (call) => call.write(Buffer.from(String(call.metadata.get("x-team"))), () => call.end(trailers)),
        Missing: (call) => call.emit("error", { code: status.NOT_FOUND, details: "no café, 100%" }),
        Late: (call) => call.write(call.request, () => call.emit("error", { code: status.DATA_LOSS })),
      });
      const { call } = await visit(host, format);
      const text = "é".repeat(100_001);
      expect(await call("Echo", { text })).toMatchObject({ code: status.OK, messages: [text] });
      expect(await call("Who", { metadata: { "x-team": "red" } })).toMatchObject({
        messages: ["red"],
        metadata: { "x-cost": "7" },
      });
      expect(await call("Missing")).toMatchObject({ code: status.NOT_FOUND, message: "no café, 100%" });
      expect(await call("Late")).toMatchObject({ code: status.DATA_LOSS });
    });

    it("carries a whole stream, and the error that ends one", async () => {
      const texts = ["a", "bb", "c".repeat(100_000)];
      const watch = (call: HostCall) => {
        for (const text of texts) call.write(Buffer.from(text));
        if (call.metadata.get("x-fail").length === 0) call.end();
        else call.emit("error", { code: status.DATA_LOSS });
      };
      const { call } = await visit(await grpcHost({ Watch: watch }), format);
      expect(await call("Watch", { streams: true })).toMatchObject({ code: status.OK, messages: texts });
      expect(await call("Watch", { streams: true, metadata: { "x-fail": "1" } })).toMatchObject({
        code: status.DATA_LOSS,
        messages: texts,
      });
    });

    it("reads weir's own refusals", async () => {
      const key = "a-key-that-is-long-enough";
      const route = {
        auth: { api_key: { keys: { web: key } } },
        rate_limit: { requests: 2, per: "1h", by: "caller" },
      };
      const outlier = { consecutive_5xx: 1, max_ejection_percent: 100 };
      const { call } = await visit(await deadAddress(), format, route, { outlier });
      const refusal = (code: status, cause: string) => ({ code, message: expect.stringContaining(cause) });
      const signed = { metadata: { "x-api-key": key } };
      expect(await call("Echo")).toMatchObject(refusal(status.UNAUTHENTICATED, "auth_missing"));
      for (const cause of ["connect_failure", "no_healthy_upstream", "rate_limited"])
        expect(await call("Echo", signed)).toMatchObject(refusal(status.UNAVAILABLE, cause));
    });
  });

  it("gets each message of a stream as it is sent, and learns when the host is lost", async () => {
    const calls: HostCall[] = [];
    const host = await grpcHost({ Watch: (call) => calls.push(call) });
    const { start, outcome, end } = await visit(host, "text");
    await start("Watch", { streams: true });
    await expect.poll(() => calls.length).toBe(1);
    const sent: string[] = [];
    for (const text of ["a", "bb", "ccc"]) {
      sent.push(text);
      calls[0]?.write(Buffer.from(text));
      await expect.poll(outcome).toEqual({ messages: sent });
    }
    host.crash();
    expect(await end()).toMatchObject({ code: expect.toBeOneOf([status.UNAVAILABLE, status.CANCELLED]) });
  });

  it("ends the host's call when the page cancels", async () => {
    const calls: HostCall[] = [];
    const { page, start } = await visit(await grpcHost({ Watch: (call) => calls.push(call) }), "text");
    await start("Watch", { streams: true });
    await expect.poll(() => calls.length).toBe(1);
    await page.evaluate("call.cancel()");
    await expect.poll(() => calls[0]?.cancelled).toBe(true);
  });

  it("keeps out a page of another origin", async () => {
    const calls: HostCall[] = [];
    const host = await grpcHost({ Echo: (call) => calls.push(call) });
    const { call } = await visit(host, "text", { cors: { origins: "https://shop.example" } });
    expect(await call("Echo")).toMatchObject({ code: status.UNKNOWN, messages: [] });
    expect(calls).toEqual([]);
  });
});
