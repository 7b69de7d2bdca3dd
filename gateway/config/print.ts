/** A weir document as the file that a person would write: no defaults, and the short form of everything. */
import { Document, isCollection, isMap, isScalar as isScalarNode, isSeq, type Node, visit } from "yaml";
import { configShape } from "./shape.ts";
import { shorten } from "./shorten.ts";
import type { Substitution } from "./source/value.ts";

const MAX_ONE_LINE = 90;

/** Text that came from the environment is printed as its variable. */
export function printConfig(input: unknown, substitutions: readonly Substitution[] = []): string {
  const variables = new Map(substitutions.map(({ text, template }) => [text, template]));
  const document = new Document(shorten(input, configShape), { aliasDuplicateObjects: false });
  visit(document, {
    Scalar(role, node) {
      if (role === "key" || typeof node.value !== "string") return;
      node.value = variables.get(node.value) ?? node.value.replaceAll("${", () => "$${");
    },
  });
  if (isMap(document.contents)) for (const { value } of document.contents.items) layOut(value, 0);
  return document
    .toString({ lineWidth: 0, flowCollectionPadding: true })
    .replace(/^(?=(upstreams|routes):)/gm, "\n");
}

/** What is short goes on one line, except a route or an upstream as a whole. */
function layOut(node: unknown, depth: number): void {
  if (!isCollection(node)) return;
  const inner = node.items.map((item) => (isSeq(node) ? item : (item as { value: Node }).value));
  const text = JSON.stringify(node);
  const isEntry = depth < 2 && !inner.every(isScalarNode);
  if (!isEntry && depth !== 1 && text.length <= MAX_ONE_LINE && !text.includes("\\n")) node.flow = true;
  else for (const each of inner) layOut(each, depth + 1);
}
