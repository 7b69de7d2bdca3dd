/** The manual's table of fields is made from what the translator asks for. Run with `-u` to rewrite it. */
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import type { Message, Treatment } from "../../../gateway/envoy/translate/reader/message.ts";
import { translate } from "../../../gateway/envoy/translate/translate.ts";
import { env, everything } from "./files.ts";

const MANUAL = fileURLToPath(new URL("../../../docs/reference/envoy.md", import.meta.url));
const HEAD = "| Message | Honoured | Noted |\n|---|---|---|\n";
const BEST_FIRST: Treatment[] = ["honoured", "noted", "refused"];

/** A section counts as honoured only if something in it is. */
function treatmentOf(message: Message, field: string): Treatment | undefined {
  const own = message.asked.get(field);
  // This one chooses HTTP/2 by being there.
  if (own !== "honoured" || field === "http2_protocol_options") return own;
  const section = message.section(field);
  const inner = [...section.asked.keys()].map((each) => treatmentOf(section, each));
  return BEST_FIRST.find((treatment) => inner.includes(treatment)) ?? own;
}

it("lists every field that the translator reads", async () => {
  const messages = [...translate(everything(), { env }).messages];
  const types = [...new Set(messages.flatMap(({ type }) => type ?? []))].sort();
  const rows = types.map((type) => {
    const all = messages.filter((message) => message.type === type);
    const fields = [...new Set(all.flatMap(({ asked }) => [...asked.keys()]))]
      .filter((field) => field !== "@type")
      .sort();
    const best = (field: string) =>
      BEST_FIRST.find((treatment) => all.some((message) => treatmentOf(message, field) === treatment));
    const cell = (treatment: Treatment) => fields.filter((field) => best(field) === treatment).join(", ");
    return `| ${type} | ${cell("honoured")} | ${cell("noted")} |\n`;
  });
  const [before, after = ""] = readFileSync(MANUAL, "utf8").split(HEAD);
  await expect(before + HEAD + rows.join("") + after.replace(/^(\|.*\n)*/, "")).toMatchFileSnapshot(MANUAL);
});
