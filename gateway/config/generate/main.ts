/** Rewrites the files that are made from the schema: `npm run generate:config`. */
import { readFileSync, writeFileSync } from "node:fs";
import { configShape } from "../shape.ts";
import { toJsonSchema } from "./json-schema.ts";
import { withReference } from "./reference.ts";

const schemaFile = new URL("../weir.schema.json", import.meta.url);
const manual = new URL("../../../docs/reference/config.md", import.meta.url);

writeFileSync(schemaFile, `${JSON.stringify(toJsonSchema(configShape), null, 2)}\n`);
writeFileSync(manual, withReference(readFileSync(manual, "utf8"), configShape));
