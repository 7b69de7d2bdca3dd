/** The key reference in docs/reference/config.md: one table for each section of the schema. */
import type { Field, Fields, Shape } from "../shape.ts";

const TOP_LEVEL = "Top level";
const ENVOY_INTRO = `## Keys for Envoy files

\`weir convert\` writes these to keep what an Envoy file does. A config that you write yourself needs none of them.`;
const GENERATED = /(<!-- reference:start[^>]*-->\n)[\s\S]*(<!-- reference:end -->)/;

export function withReference(page: string, root: Shape): string {
  if (!GENERATED.test(page)) throw new Error("the page lacks its reference:start and reference:end marks");
  return page.replace(GENERATED, (_, start, end) => `${start}\n${toReference(root)}\n\n${end}`);
}

function toReference(root: Shape): string {
  const paths = new Map<Fields, string>();
  const envoyKeys = new Map<string, Field>();

  // A section that several keys share is listed once, under the first of them.
  function collect(shape: Shape, path: string): void {
    if (shape.kind === "list") collect(shape.item, `${path}[]`);
    if (shape.kind === "map") collect(shape.values, `${path}.NAME`);
    if (shape.kind === "union") for (const option of shape.options) collect(option, path);
    if (shape.kind !== "section" || paths.has(shape.fields)) return;
    paths.set(shape.fields, path);
    for (const [key, field] of shape.fields) {
      const keyPath = path === "" ? key : `${path}.${key}`;
      if (field.envoyOnly) envoyKeys.set(keyPath, field);
      else collect(field.shape, keyPath);
    }
  }

  function describe(shape: Shape): string {
    return [
      longForm(shape),
      ...(shape.shorthandKey === undefined ? [] : [`just its \`${shape.shorthandKey}\``]),
      ...(shape.takesTrue ? ["`true`"] : []),
      ...(shape.takesFalse ? ["`false`"] : []),
    ].join(" or ");
  }

  function longForm(shape: Shape): string {
    switch (shape.kind) {
      case "section":
        return `[section](#${paths
          .get(shape.fields)
          ?.replace(/[^\w-]/g, "")
          .toLowerCase()})`;
      case "map":
        return `map${shape.names ? ` from ${code(shape.names)} to` : " of"} ${describe(shape.values)}`;
      case "list":
        return `list of ${describe(shape.item)}`;
      case "choice":
        return code(shape.words);
      case "union":
        return shape.options.map(describe).join(" or ");
      case "scalar":
        return shape.label.replace(/^an? /, "");
      case "any":
        return "anything";
    }
  }

  function table(fields: [string, Field][]): string {
    const rows = fields.map(([key, field]) =>
      row(`\`${key}\``, describe(field.shape), preset(field), field.description),
    );
    return ["| Key | Value | Default | Meaning |", "|---|---|---|---|", ...rows].join("\n");
  }

  collect(root, "");
  // A section is Envoy's if only Envoy's keys lead to it, so those keys are followed last.
  const commonSections = paths.size;
  for (const [path, field] of envoyKeys) collect(field.shape, path);

  const sections = [...paths].map(([fields, path]) => {
    const title = path === "" ? TOP_LEVEL : `\`${path}\``;
    return `### ${title}\n\n${table([...fields].filter(([, field]) => !field.envoyOnly))}`;
  });
  return [
    ...sections.slice(0, commonSections),
    ENVOY_INTRO,
    table([...envoyKeys]),
    ...sections.slice(commonSections),
  ].join("\n\n");
}

function preset({ required, preset }: Field): string {
  if (required) return "required";
  if (preset === undefined || /^(\{\}|\[\])$/.test(JSON.stringify(preset))) return "";
  return code(
    [preset].flat().map((each) => (typeof each === "object" ? JSON.stringify(each) : String(each))),
  );
}

function code(words: readonly string[]): string {
  return words.map((word) => `\`${word}\``).join(", ");
}

function row(...cells: string[]): string {
  return `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
}
