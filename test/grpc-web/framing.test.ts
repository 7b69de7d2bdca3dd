import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { grpcFrame } from "../../gateway/core/grpc.ts";
import { RequestBody } from "../../gateway/core/request-body.ts";
import { Base64Decoder } from "../../gateway/policies/grpc-web/base64.ts";
import { WebFraming } from "../../gateway/policies/grpc-web/framing.ts";

const SEEDED = { seed: 1, numRuns: 300 };
const messages = fc.array(fc.uint8Array({ maxLength: 300 }).map((bytes) => Buffer.from(bytes)));
const cuts = fc.array(fc.nat(), { maxLength: 60, size: "max" });

function split(bytes: Buffer, at: number[]): Buffer[] {
  const ends = [...at.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length];
  return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end));
}

const asText = (parts: Buffer[]) => parts.map((part) => part.toString("base64")).join("");

describe("a text request", () => {
  it("decodes the same wherever it is padded and cut", () => {
    const property = fc.property(messages, cuts, (parts, at) => {
      const decoder = new Base64Decoder();
      const decoded = split(Buffer.from(asText(parts)), at).map((chunk) => decoder.decode(chunk) as Buffer);
      expect(Buffer.concat(decoded).toString("hex")).toBe(Buffer.concat(parts).toString("hex"));
      expect(decoder.complete).toBe(true);
    });
    fc.assert(property, SEEDED);
  });

  it.each(["AA=A", "A===", "====", "=AAA", "AA A", "AA-_", "AAAé"])("cannot hold %s", (text) => {
    expect(new Base64Decoder().decode(Buffer.from(`AAAA${text}`, "latin1"))).toBeUndefined();
  });

  it("is decoded even if an earlier stage has read it", () => {
    const body = RequestBody.of(Buffer.from("aGk="));
    expect(body.decodeWith(new Base64Decoder())).toBe(true);
    expect(String(body.whole())).toBe("hi");
    expect(RequestBody.of(Buffer.from("aGk")).decodeWith(new Base64Decoder())).toBe(false);
  });
});

describe("a text reply", () => {
  it("gives each message whole as soon as it has come, wherever it is cut", () => {
    const property = fc.property(messages, cuts, (parts, at) => {
      const frames = parts.map((part) => grpcFrame(part));
      const framing = new WebFraming(true, "proto");
      let text = "";
      let received = 0;
      for (const chunk of split(Buffer.concat(frames), at)) {
        text += framing.chunk(chunk);
        received += chunk.length;
        const whole = frames.filter(
          (_, index) => Buffer.concat(frames.slice(0, index + 1)).length <= received,
        );
        expect(text.startsWith(asText(whole))).toBe(true);
        expect(framing.end([]) !== undefined).toBe(Buffer.concat(whole).length === received);
      }
      expect(text).toBe(asText(frames));
    });
    fc.assert(property, SEEDED);
  });
});
