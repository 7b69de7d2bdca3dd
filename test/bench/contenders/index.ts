import { note } from "../harness/report.ts";
import { chosen, type Options } from "../options.ts";
import { caddy } from "./caddy.ts";
import type { Contender } from "./contender.ts";
import { envoy } from "./envoy.ts";
import { fastify } from "./fastify.ts";
import { nginx } from "./nginx.ts";
import { weir, weirWithLog } from "./weir.ts";

export const CONTENDERS: readonly Contender[] = [weir, weirWithLog, fastify, caddy, nginx, envoy];

/** Those of `field` that were asked for and are installed. Says in the report who is in and who is out. */
export function lineUp(options: Options, field: readonly Contender[] = CONTENDERS): Contender[] {
  const asked = chosen(field, options.contenders);
  const lines = asked.map(({ name, description, missing }) => {
    const remedy = missing();
    return `- ${name}: ${remedy === undefined ? description : `skipped, not installed (${remedy})`}`;
  });
  note(lines.join("\n") || "None of the chosen contenders is in this suite.");
  return asked.filter(({ missing }) => missing() === undefined);
}
