import type { Encoding } from "../../config/schema/compress.ts";

/** The offer that `Accept-Encoding` weighs highest, unless it prefers none (RFC 9110, section 12.5.3). */
export function chooseEncoding(accepted: string, offers: readonly Encoding[]): Encoding | undefined {
  const weights = new Map<string, number>();
  for (const item of accepted.toLowerCase().split(",")) {
    const [coding = "", parameter = "q=1"] = item.split(";").map((part) => part.trim());
    // A weight that cannot be read is no consent.
    const weight = Number(/^q\s*=\s*([01](\.\d*)?|\.\d+)$/.exec(parameter)?.[1] ?? 0);
    weights.set(coding === "x-gzip" ? "gzip" : coding, weight);
  }
  const weightOf = (coding: string): number => weights.get(coding) ?? weights.get("*") ?? 0;
  const best = offers.reduce((best, offer) => (weightOf(offer) > weightOf(best) ? offer : best));
  return weightOf(best) > 0 && weightOf(best) >= weightOf("identity") ? best : undefined;
}

/** Tests a `Content-Type` against patterns such as `text/*`. */
export function typeMatcher(patterns: readonly string[]): (contentType: string) => boolean {
  const choices = patterns.map((pattern) => pattern.replace(/[.+]/g, "\\$&").replaceAll("*", "[^/;\\s]+"));
  const expression = new RegExp(`^(${choices.join("|")})\\s*(;|$)`, "i");
  return (contentType) => expression.test(contentType);
}
