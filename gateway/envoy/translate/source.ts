/** An Envoy file as a `Source` whose value is the weir document, and whose problems land on the file's lines. */
import { ConfigError, inFileOrder, type KeyPath, type Problem } from "../../config/problems.ts";
import { parseSource, type Source } from "../../config/source/index.ts";
import type { Environment } from "../../config/source/variables.ts";
import { isSection, valueAt } from "../../config/tree.ts";
import { ENVOY_SYNTAX } from "../detect.ts";
import { camelCase } from "./reader/scalars.ts";
import { translate } from "./translate.ts";

const OVERLAY = "--config-yaml";
const PRINTED_FIELDS = 3;

export interface TranslateOptions {
  /** Where variables are looked up; `process.env` unless given. */
  env?: Environment;
  /** `false` leaves unread the files whose text an Envoy file takes in, such as a reply's body. */
  files?: boolean;
  /** Envoy's `--config-yaml`, which is merged over the file or stands in for it. */
  overlay?: string;
}

/** Throws a `ConfigError` if a field is refused. */
export function translateSource(
  file: Source | undefined,
  options: TranslateOptions,
): { source: Source; notes: Problem[] } {
  const written = withOverlay(file, options.overlay);
  const { document, problems, notes, substitutions, trace } = translate(written.value, options);
  const place = (problem: Problem): Problem => ({ ...written.place(problem), key: tail(problem.key) });
  // The schema would only echo these, in the terms of a document that the user never saw.
  const refusals = [...written.problems.filter(({ isNote }) => !isNote), ...problems.map(place)];
  if (refusals.length > 0) throw new ConfigError(inFileOrder(refusals));
  // A message may point at another route or listener by its place in the weir document.
  const byLine = (message: string): string =>
    message.replace(/\b(route|listener)s\[(\d+)\]/g, (whole, kind: string, index: string) => {
      const { line } = place({ key: trace({ key: [`${kind}s`, Number(index)], message }), message });
      return line === undefined ? whole : `the ${kind} on line ${line}`;
    });
  return {
    notes: [...written.problems, ...notes.map(place)],
    source: {
      value: document,
      substitutions,
      problems: [],
      place: (problem) => place({ ...problem, key: trace(problem), message: byLine(problem.message) }),
    },
  };
}

/** A whole key fills a line, and the line number says the rest. */
function tail(key: KeyPath): KeyPath {
  const fields = key.flatMap((step, index) => (typeof step === "string" ? [index] : []));
  return key.slice(fields.at(-PRINTED_FIELDS) ?? 0);
}

function withOverlay(file: Source | undefined, text: string | undefined): Source {
  if (file !== undefined && text === undefined) return file;
  const overlay = parseSource(Buffer.from(text ?? ""), OVERLAY, { foreignSyntax: () => ENVOY_SYNTAX });
  if (file === undefined) return overlay;
  const value = merge(file.value, overlay.value);
  return {
    value,
    substitutions: [],
    problems: [...file.problems, ...overlay.problems],
    place(problem) {
      const [own, merged] = [valueAt(file.value, problem.key), valueAt(value, problem.key)];
      const isInFile = own === merged || (own !== undefined && typeof merged === "object");
      return isInFile ? file.place(problem) : { ...problem, file: OVERLAY };
    },
  };
}

/** As protobuf merges: lists grow, messages merge, and a scalar is replaced. */
function merge(base: unknown, over: unknown): unknown {
  if (base === undefined || base === null || over === null) return over ?? base;
  if (Array.isArray(base) || Array.isArray(over)) return [base, over].flat();
  if (!isSection(base) || !isSection(over)) return over;
  const merged = new Map(Object.entries(base));
  for (const [name, value] of Object.entries(over)) {
    const key = [...merged.keys()].find((each) => camelCase(each) === camelCase(name)) ?? name;
    merged.set(key, merge(merged.get(key), value));
  }
  return Object.fromEntries(merged);
}
