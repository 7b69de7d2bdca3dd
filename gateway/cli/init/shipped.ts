/** The project's own stack, which the package ships. Every target is made from these files, so none can drift. */
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Document, isScalar, parse, visit } from "yaml";
import { ConfigError } from "../../config/problems.ts";
import type { Plan } from "./plan.ts";

export const PACKAGE_ROOT = fileURLToPath(new URL("../../../", import.meta.url));

const MAX_ONE_LINE = 80;

function pathOf(path: string): string {
  const file = join(PACKAGE_ROOT, path);
  if (existsSync(file)) return file;
  throw new ConfigError([{ file, key: [], message: "is missing; run weir init from the whole npm package" }]);
}

export function shippedText(path: string): string {
  return readFileSync(pathOf(path), "utf8");
}

export function shippedYaml<Shape>(path: string): Shape {
  // Through JSON, so that what anchors share can be changed in one place alone.
  return JSON.parse(JSON.stringify(parse(shippedText(path), { merge: true }))) as Shape;
}

/** The file itself, or every file under a folder. */
export function shippedFiles(path: string): string[] {
  if (!statSync(pathOf(path)).isDirectory()) return [path];
  return readdirSync(pathOf(path))
    .sort()
    .flatMap((name) => shippedFiles(`${path}/${name}`));
}

/** For programs that read `no` and `1:30` as YAML 1.1 does. */
export function toYaml(value: unknown, heading: string): string {
  const document = new Document(value, { aliasDuplicateObjects: false, compat: "yaml-1.1" });
  document.commentBefore = heading.replace(/^/gm, " ");
  visit(document, {
    Seq(_, list) {
      list.flow = list.items.every(isScalar) && JSON.stringify(list).length <= MAX_ONE_LINE;
      // Older parsers refuse a bare colon in a list on one line.
      for (const item of list.flow ? list.items : [])
        if (isScalar(item) && /[:"]/.test(String(item.value))) item.type = "QUOTE_SINGLE";
    },
  });
  return document.toString({ lineWidth: 0, flowCollectionPadding: false });
}

/** The build context of an image that holds this very package, and the dependencies that it was tested with. */
export function addImage(plan: Plan): void {
  plan.add("image/Dockerfile", shippedText("deploy/package.Dockerfile"));
  plan.add("image/package-lock.json", shippedText("dist/package-lock.json"));
  const code = shippedFiles("dist").filter((path) => !/(\.d\.ts|\/package-lock\.json)$/.test(path));
  for (const path of ["package.json", "LICENSE", ...code])
    plan.add(`image/${path}`, readFileSync(pathOf(path)));
}
