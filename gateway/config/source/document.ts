/** From text to a YAML document that can say where a key is. */
import {
  type Alias,
  Composer,
  type CST,
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  Lexer,
  LineCounter,
  type Node,
  type Pair,
  Parser,
  visit,
  type YAMLMap,
} from "yaml";
import { ConfigError, type KeyPath, type Position, type Problem } from "../problems.ts";
import { DERAILING, explainSyntax, STAR_NEEDS_QUOTES, TOO_DEEP } from "./syntax.ts";

export interface YamlDocument {
  file: string;
  root: unknown;
  /** The node that an alias stands for; any other node is itself. */
  resolve(node: unknown): unknown;
  positionOf(node: unknown): Position;
  /** Where a key is written or, if it is absent, the section that lacks it. */
  locate(key: KeyPath): Position;
}

/** Well above the depth that `toValue` allows, since that reports a better place. */
const MAX_OPEN_NODES = 256;

/** The mark for a key that only holds anchors. */
export const IGNORE_TAG = "!ignore";

export function isMergeKey(key: unknown): boolean {
  return isScalar(key) && key.type === "PLAIN" && key.source === "<<";
}

/** A key is always text as written: `007:` names "007". */
export function keyText(key: unknown): string | undefined {
  return isScalar(key) ? (key.source ?? String(key.value)) : undefined;
}

export function parseYaml(text: string, file: string): YamlDocument {
  const lines = new LineCounter();
  const positionAt = (offset: number): Position => {
    const { line, col } = lines.linePos(offset);
    return { line: Math.max(line, 1), column: Math.max(col, 1) };
  };
  const positionOf = (node: unknown): Position => positionAt((isNode(node) && node.range?.[0]) || 0);
  // The library's own search for duplicate keys is quadratic; `toValue` reports them.
  const composer = new Composer({
    uniqueKeys: false,
    schema: "core",
    customTags: [{ tag: IGNORE_TAG, resolve: (key: string) => key }],
  });
  const tooDeep = (offset: number): ConfigError =>
    new ConfigError([{ file, ...positionAt(offset), key: [], message: TOO_DEEP }]);
  const documents = [...composer.compose(tokensOf(text, lines, tooDeep))];

  const problems = new Map<number, Problem>();
  const report = (position: Position, message: string): void => {
    // One slip sets off several errors on its line, and the first is the cause.
    if (!problems.has(position.line)) problems.set(position.line, { file, ...position, key: [], message });
  };
  for (const { errors, warnings } of documents) {
    for (const error of [...errors, ...warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED")]) {
      const position = positionAt(error.pos[0]);
      if (problems.has(position.line)) continue;
      const line = text.slice(lines.lineStarts[position.line - 1], lines.lineStarts[position.line]);
      report(position, explainSyntax(error, line));
    }
  }
  const [document, second] = documents.filter(
    ({ contents }) => !(isScalar(contents) && contents.value === null) && contents,
  );
  if (second)
    report(
      positionAt(second.range[0]),
      'a second document starts here; a config is one, so remove the "---"',
    );
  if (document === undefined && problems.size === 0) report(positionAt(0), "the file holds no settings");

  const targets =
    document && problems.size === 0 ? linkAliases(document) : new Map<Alias, Node | undefined>();
  for (const [alias, target] of targets) {
    if (target === undefined)
      report(positionOf(alias), `no anchor above is named "${alias.source}"; ${STAR_NEEDS_QUOTES}`);
  }
  if (problems.size > 0) throw new ConfigError(withoutEchoes([...problems.values()]));

  const root = document?.contents;
  const resolve = (node: unknown): unknown => (isAlias(node) ? targets.get(node) : node);
  const findPlace = placeFinder(root, resolve);
  return { file, root, resolve, positionOf, locate: (key) => positionOf(findPlace(key)) };
}

/** The library's own parser, stopped before it spends memory on nesting that no config can have. */
function* tokensOf(
  text: string,
  lines: LineCounter,
  tooDeep: (offset: number) => Error,
): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  lines.addNewLine(0);
  for (const lexeme of new Lexer().lex(text)) {
    yield* parser.next(lexeme);
    if (parser.stack.length > MAX_OPEN_NODES) throw tooDeep(parser.offset);
  }
  yield* parser.end();
}

function withoutEchoes(problems: Problem[]): Problem[] {
  const cause = problems.find(({ message }) => DERAILING.has(message));
  if (cause === undefined) return problems;
  // A tab also makes the line above it look wrong.
  const at = cause.line ?? 0;
  return problems.filter(({ line = 0 }) => line <= at && line !== at - 1);
}

/** In one pass, where the library would search the document once for each alias. */
function linkAliases(document: Document): Map<Alias, Node | undefined> {
  const anchors = new Map<string, Node>();
  const targets = new Map<Alias, Node | undefined>();
  visit(document, {
    Node(_, node) {
      if (isAlias(node)) targets.set(node, anchors.get(node.source));
      else if (node.anchor) anchors.set(node.anchor, node);
    },
  });
  return targets;
}

function placeFinder(root: unknown, resolve: (node: unknown) => unknown): (key: KeyPath) => unknown {
  const indexes = new WeakMap<YAMLMap, Map<string | undefined, Pair>>();

  function pairsOf(map: YAMLMap): Map<string | undefined, Pair> {
    const known = indexes.get(map);
    if (known) return known;
    const pairs = new Map(map.items.map((pair) => [keyText(resolve(pair.key)), pair]));
    indexes.set(map, pairs);
    for (const merge of map.items.filter(({ key }) => isMergeKey(key))) {
      const merged = resolve(merge.value);
      for (const base of (isSeq(merged) ? merged.items.map(resolve) : [merged]).filter(isMap)) {
        for (const [name, pair] of pairsOf(base)) if (!pairs.has(name)) pairs.set(name, pair);
      }
    }
    return pairs;
  }

  return (key) => {
    let place = root;
    let node = root;
    for (const step of key) {
      const pair = isMap(node) ? pairsOf(node).get(String(step)) : undefined;
      const item = isSeq(node) && typeof step === "number" ? node.items[step] : undefined;
      if (pair === undefined && item === undefined) break;
      place = pair?.key ?? item;
      node = resolve(pair ? pair.value : item);
    }
    return place;
  };
}
