/** Turns values into the text of a report: short, printable, and without credentials. */
import type { HeaderList } from "../../../core/headers.ts";
import { quote, type Step } from "../../../core/json-path.ts";
import {
  credentialsOf,
  isSecretName,
  namesSecret,
  REDACTED,
  redactHeader,
  redactTarget,
} from "../../../core/redact.ts";
import type { Rules } from "../json/rules.ts";
import { type Json, JsonNumber } from "../json/value.ts";

const MAX_SHOWN = 200;
/** Text is searched for credentials this far past what is shown, so that the cut cannot disguise one. */
const LOOK_AHEAD = 2000;
const CREDENTIAL_FORM =
  /\b(?:Bearer|Basic) [\w+/.~-]{8}|\beyJ[\w-]{8}|PRIVATE KEY-----|:\/\/[^/?#@\s]{1,200}@/;

export class Redactor {
  readonly #requests: readonly { readonly target: string; readonly headers: HeaderList }[];
  #credentials: string[] | undefined;

  /** A reply may echo the credentials of these requests under any name. */
  constructor(...requests: { target: string; headers: HeaderList }[]) {
    this.#requests = requests;
  }

  isCredential(text: string): boolean {
    this.#credentials ??= [...new Set(this.#requests.flatMap(credentialsOf))];
    return CREDENTIAL_FORM.test(text) || this.#credentials.some((credential) => text.includes(credential));
  }

  /** Whether the value at this step, and all under it, is kept out. */
  hides(step: Step, rules: Rules): boolean {
    return rules.redacted || (typeof step === "string" && isSecretName(step.slice(0, MAX_SHOWN)));
  }

  showHeader(name: string, value: string): string {
    return this.isCredential(value) ? REDACTED : shorten(quote(redactHeader(name, value)).slice(1, -1));
  }

  showJson(value: Json, rules: Rules, hidden: boolean, limit = MAX_SHOWN): string {
    let text = "";
    for (const piece of this.#pieces(value, rules, hidden, limit)) {
      text += piece;
      if (text.length > limit) break;
    }
    return shorten(text, limit);
  }

  *#pieces(value: Json, rules: Rules, hidden: boolean, limit: number): Generator<string> {
    if (hidden || rules.redacted) {
      yield `"${REDACTED}"`;
    } else if (value instanceof Map || Array.isArray(value)) {
      yield value instanceof Map ? "{" : "[";
      let separator = "";
      for (const [step, child] of value.entries()) {
        yield typeof step === "string" ? `${separator}${this.#string(step, limit)}:` : separator;
        const inner = rules.at(step);
        yield* this.#pieces(child, inner, this.hides(step, inner), limit);
        separator = ",";
      }
      yield value instanceof Map ? "}" : "]";
    } else if (typeof value === "string") {
      yield this.#string(value, limit);
    } else {
      const text = value instanceof JsonNumber ? value.text.slice(0, limit + 1) : String(value);
      yield this.isCredential(text) ? `"${REDACTED}"` : text;
    }
  }

  #string(value: string, limit: number): string {
    const start = value.slice(0, limit + LOOK_AHEAD);
    const holdsSecret = this.isCredential(start) || namesSecret(start);
    return quote(holdsSecret ? REDACTED : redactTarget(start).slice(0, limit));
  }
}

/** Always a copy: a slice of a string keeps all of that string in memory. */
export function shorten(text: string, limit = MAX_SHOWN): string {
  return Buffer.from(text.length > limit ? `${text.slice(0, limit)}…` : text).toString();
}
