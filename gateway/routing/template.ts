/** Matching `match.template`, and filling its parameters into rewrites and redirects. */
import { isParameter, PARAMETER, parameterNames } from "../core/template.ts";
import { canonical } from "./paths.ts";

/** `template` is canonical, if the paths are. */
export function templateMatcher(template: string): (path: string) => boolean {
  const wanted = template.split("/").map((segment) => (isParameter(segment) ? undefined : segment));
  return (path) => {
    const segments = path.split("/");
    return (
      segments.length === wanted.length &&
      segments.every((segment, at) => (wanted[at] === undefined ? segment !== "" : segment === wanted[at]))
    );
  };
}

/** To some server, a canonical segment like this is several, none, or a step up. */
const NOT_ONE_SEGMENT = /\\|%2F|%5C|^\.{0,2}($|;|%3B)/;

/** Outside a path, characters such as `&`, `@` and `:` have meanings of their own. */
function escapeDelimiters(value: string): string {
  return value.replace(
    /%(?![\da-f]{2})|[^\w.~%-]/gi,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`,
  );
}

/**
 * Makes `text` from a path that `template` matched. Values keep the client's spelling where they can.
 * The result is undefined if a value is not one segment to every server.
 */
export function templateFiller(text: string, template: string): (path: string) => string | undefined {
  const names = template.split("/");
  const positions = parameterNames(text).map((name) => names.indexOf(`{${name}}`));
  const pathEnd = text.startsWith("/") && !text.startsWith("//") ? text.search(/[?#]|$/) : 0;
  return (path) => {
    const segments = path.split("/");
    const values = positions.map((at) => segments[at] ?? "");
    if (values.some((value) => NOT_ONE_SEGMENT.test(canonical(value)))) return undefined;
    let next = 0;
    return text.replace(PARAMETER, (_whole, _name, offset: number) => {
      const value = values[next++] ?? "";
      return offset < pathEnd ? value : escapeDelimiters(value);
    });
  };
}
