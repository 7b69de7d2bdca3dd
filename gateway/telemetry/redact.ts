/** What counts as a secret. Every view of a request passes through here before it leaves the process. */
import { type HeaderList, headerPairs } from "../proxy/headers.ts";

export const REDACTED = "REDACTED";

const SECRET_WORD =
  /auth(?!or(?:s|_?(?:id|name))?$|ority)|bearer|cookie|credential|csrf|xsrf|jwt|passw|passphrase|secret|session|signature|token|assertion|verifier|saml|(?:api|access|private|app|subscription|license)[-_.]?key/i;
const SECRET_NAME = /(?:^|[-_.[])(?:key|sig|pwd|pass|otp|sid|hmac|ticket)\]?$|^code$/i;

/** By the name of a header, query parameter or JSON field. It errs towards hiding. */
export function isSecretName(name: string): boolean {
  return SECRET_WORD.test(name) || SECRET_NAME.test(name);
}

function decoded(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

/** A parameter may carry a whole URL, with secrets of its own. */
function holdsSecret(value: string): boolean {
  const plain = decoded(value);
  if (/:\/\/[^/?#]*@/.test(plain)) return true;
  return plain
    .split(/[?&#;]/)
    .some((part, index) => index > 0 && part.includes("=") && isSecretName(part.slice(0, part.indexOf("="))));
}

/** A path or URL, without its user, password and secret parameter values. */
export function redactTarget(target: string): string {
  const bare = target.startsWith("/")
    ? target
    : target.replace(/^([a-z][a-z\d+.-]{0,20}:\/\/)[^/?#]*@/i, `$1${REDACTED}@`);
  if (!bare.includes("=")) return bare;
  const mark = bare.search(/[?#]|$/);
  return (
    bare.slice(0, mark).replace(/(;[^=;/]*)=([^;/]*)/g, hide) +
    bare.slice(mark).replace(/([?&#][^=&?#]*)=([^&]*)/g, hide)
  );
}

/** `lead` is a parameter's name, after the character that starts it. */
function hide(whole: string, lead: string, value: string): string {
  return isSecretName(decoded(lead.slice(1))) || holdsSecret(value) ? `${lead}=${REDACTED}` : whole;
}

export function redactHeader(name: string, value: string): string {
  if (isSecretName(name)) return REDACTED;
  return /^(\/|https?:)/i.test(value) ? redactTarget(value) : value;
}

export function redactHeaders(headers: HeaderList): [name: string, value: string][] {
  return [...headerPairs(headers)].map(([name, value]) => [name, redactHeader(name, value)]);
}
