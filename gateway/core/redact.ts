/** What counts as a secret. Every view of a request passes through here before it leaves the process. */
import { type HeaderList, headerPairs } from "./headers.ts";

export const REDACTED = "REDACTED";

/** A browser can set no header on a WebSocket, so apps put their tokens in `Sec-WebSocket-Protocol`. */
const SECRET_WORD =
  /auth(?!or(?:s|_?(?:id|name))?$|ority)|bearer|cookie|credential|csrf|xsrf|jwt|passw|passphrase|secret|session|signature|token|assertion|verifier|saml|wsse|dpop|websocket-protocol|(?:api|access|private|app|subscription|license)[-_.]?key/i;
const SECRET_NAME =
  /(?:^|[-_.[])(?:key|sig|pwd?|pass|t?otp|sid|hmac|ticket|(?:mfa|2fa|otp)[-_]?code)(?:\]|-bin)?$|^code$/i;
const CAMEL_CASE_SECRET = /[a-z](?:Key|Sig|Pwd|Pass|Otp|Sid|Hmac|Ticket)$/;
const JWT = /(?<![\w-])eyJ[\w-]{8,}\.[\w.-]{8,}/g;
/** The value of an `Authorization` header, passed on under another name. */
const AUTH_SCHEME = /^(?:basic|negotiate|ntlm|token|apikey) \S{8,}$/i;
const BEARER = /\bbearer[ +][\w+/.~-]{8}/i;
/** Shorter parts of a credential, such as `Bearer` or `en-US`, also occur by chance. */
const MIN_CREDENTIAL = 8;

/** None is ever taken out: requests outlive their config in the history, and clients go on sending old keys. */
const declared = new Set<string>();

/** From now on, this process hides what goes under the name, however innocent it looks. */
export function declareSecret(name: string): void {
  declared.add(folded(name));
}

/** All the spellings that a server may take for one header or parameter. */
function folded(name: string): string {
  return name
    .toLowerCase()
    .replace(/^[+ ]+|\[.*/g, "")
    .replace(/[_.+ ]/g, "-");
}

/** By the name of a header, query parameter or JSON field. It errs towards hiding. */
export function isSecretName(name: string): boolean {
  if (declared.size > 0 && declared.has(folded(name))) return true;
  return SECRET_WORD.test(name) || SECRET_NAME.test(name) || CAMEL_CASE_SECRET.test(name);
}

/** JSON that is packed into a string has names of its own. */
export function namesSecret(text: string): boolean {
  return [...text.matchAll(/"([\w-]{1,64})\\*"\s*:/g)].some(([, name = ""]) => isSecretName(name));
}

/** A URL within a URL is escaped once more: `%253D` is `=` too. */
function decoded(text: string): string {
  return text.replace(/%(?:25)*([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

/** A value under an innocent name may be a token, or a URL, a form or JSON with secrets of its own. */
function holdsSecret(value: string): boolean {
  const plain = decoded(value);
  if (/:\/\/[^/?#]*@/.test(plain) || BEARER.test(plain) || plain.search(JWT) >= 0) return true;
  if (plain.includes('"') && namesSecret(plain)) return true;
  return plain.split(/[?&#;]/).some((part) => isSecretName(/^([^=]*)=[^=]/.exec(part)?.[1] ?? ""));
}

/** A path or URL, without its user, password, JWTs and secret parameter values. */
export function redactTarget(target: string): string {
  const text = target.includes("eyJ") ? target.replace(JWT, REDACTED) : target;
  const bare = text.startsWith("/")
    ? text
    : text.replace(/^([a-z][a-z\d+.-]{0,20}:\/\/)[^/?#]*@/i, `$1${REDACTED}@`);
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
  if (isSecretName(name) || AUTH_SCHEME.test(value)) return REDACTED;
  if (/^(\/|https?:)/i.test(value)) return redactTarget(value);
  return holdsSecret(value) ? REDACTED : value;
}

export function redactHeaders(headers: HeaderList): [name: string, value: string][] {
  return [...headerPairs(headers)].map(([name, value]) => [name, redactHeader(name, value)]);
}

/** What a request carries under secret names. A reply or an error may echo it under any other. */
export function credentialsOf({ target, headers }: { target: string; headers: HeaderList }): string[] {
  const query = new URLSearchParams(target.split("?")[1]);
  return (
    [...headerPairs(headers), ...query]
      .filter(([name]) => isSecretName(name))
      .flatMap(([, value]) => value.split(/[\s,;]+/))
      .map((part) => part.replace(/^[^=]+=(?=[^=])/, "").replaceAll('"', ""))
      // A WebSocket subprotocol carries its token after a prefix and a dot.
      .flatMap((part) => [part, part.slice(part.lastIndexOf(".") + 1)])
      .filter((part) => part.length >= MIN_CREDENTIAL)
  );
}

/** Free text, such as an error's, without JWTs and without the credentials of the request that it is about. */
export function redactText(text: string, request: { target: string; headers: HeaderList }): string {
  return credentialsOf(request).reduce(
    (rest, credential) => rest.replaceAll(credential, REDACTED),
    text.replace(JWT, REDACTED),
  );
}
