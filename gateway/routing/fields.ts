/** The ways that a header, a query parameter or the method can be read. */
import { getHeader, type HeaderList } from "../core/headers.ts";
import type { Readings, Subject } from "../core/subject.ts";

/** One spelling for header names that CGI, WSGI, Rack and PHP cannot tell apart. */
export function foldHeaderName(name: string): string {
  return name.toLowerCase().replace(/[_.]/g, "-");
}

/** Every line that some server takes for the header `name`, which is lower case. */
export function headerValues(headers: HeaderList, name: string): string[] {
  const values: string[] = [];
  for (let i = 0; i < headers.length; i += 2) {
    const sent = headers[i] as string;
    if (sent.length === name.length && (sent === name || foldHeaderName(sent) === foldHeaderName(name)))
      values.push(headers[i + 1] as string);
  }
  return values;
}

/** A copy without any spelling of these headers, whose names are folded. */
export function withoutHeaders(headers: HeaderList, names: ReadonlySet<string>): HeaderList {
  const kept: HeaderList = [];
  for (let i = 0; i < headers.length; i += 2) {
    const name = headers[i] as string;
    if (!names.has(foldHeaderName(name))) kept.push(name, headers[i + 1] as string);
  }
  return kept;
}

/** Of several lines, servers take the first or the last, or join them. */
export function headerReadings(headers: HeaderList, name: string): Readings {
  const own = getHeader(headers, name);
  const values = headerValues(headers, name);
  if (values.length === (own === undefined ? 0 : 1)) return [own];
  return [own, ...values, values.join(", "), values.join(",")];
}

const METHOD_OVERRIDES = ["x-http-method-override", "x-http-method", "x-method-override"];

/** Many frameworks let a header, or a POST's `_method` parameter, stand in for the method. */
export function methodReadings(subject: Subject): Readings {
  const { method } = subject.exchange;
  const methods = [method];
  for (const name of METHOD_OVERRIDES) {
    for (const value of headerValues(subject.headers, name)) methods.push(value.toUpperCase());
  }
  if (method === "POST" && subject.query !== "") {
    for (const value of parameterReadings(subject, "_method")) if (value) methods.push(value.toUpperCase());
  }
  return methods;
}

export function parameterReadings(subject: Subject, name: string): Readings {
  subject.parameters ??= new Map();
  let readings = subject.parameters.get(name);
  if (readings === undefined) {
    readings = readParameter(subject.query.slice(1), name);
    subject.parameters.set(name, readings);
  }
  return readings;
}

/** Every value that some server finds for a parameter, in a query without its `?`. */
export function parameterValues(query: string, name: string): string[] {
  return readParameter(query, name).filter((value) => value !== undefined);
}

/** nginx and ASP.NET ignore letter case, and PHP reads `.` and a space as `_`. */
function foldParameterName(name: string): string {
  return name.trimStart().toLowerCase().replace(/[. ]/g, "_");
}

function decode(text: string): string {
  return /[%+]/.test(text) ? (new URLSearchParams(`_=${text}`).get("_") ?? text) : text;
}

/** Go drops such a pair, and others leave it undecoded. */
const MALFORMED = /;|%(?![\da-f]{2})/i;

function readParameter(query: string, name: string): Readings {
  const folded = foldParameterName(name);
  const values: string[] = [];
  const doubts: string[] = [];
  let own: string | undefined;
  let isCertain = false;

  function consider(pair: string, isWhole: boolean): void {
    const mark = pair.indexOf("=");
    const sentName = mark === -1 ? pair : pair.slice(0, mark);
    const decoded = decode(sentName);
    const spelling = foldParameterName(decoded);
    // `a[]` and `a[0]` are `a` to PHP, Rails and Express.
    if (spelling !== folded && !spelling.startsWith(`${folded}[`)) return;
    const sentValue = pair.slice(sentName.length + 1);
    (isWhole ? values : doubts).push(decode(sentValue));
    if (isWhole && decoded === name) own ??= values.at(-1);
    if (MALFORMED.test(pair)) doubts.push(sentValue);
    // nginx does not decode names, so it misses one that is escaped without need.
    else if (isWhole && decoded === name && (sentName === name || /[^\w.-]/.test(name))) isCertain = true;
  }

  for (const pair of query.split("&")) {
    consider(pair, true);
    // Older servers also end a pair at `;`.
    if (pair.includes(";")) for (const part of pair.split(";")) consider(part, false);
  }
  const readings = new Set([own, ...values, ...doubts]);
  if (!isCertain) readings.add(undefined);
  if (new Set(values).size > 1) readings.add(values.join(","));
  return [...readings];
}

/** The first value, with nothing decoded. */
export function literalParameter(query: string, name: string): string | undefined {
  const pair = query
    .slice(1)
    .split("&")
    .find((each) => each === name || each.startsWith(`${name}=`));
  return pair?.slice(name.length + 1);
}
