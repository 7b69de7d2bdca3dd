/**
 * Envoy files. They are only translated: the result is a weir document, which goes through the
 * same schema and runs on the same engine as any other.
 */
import type { KeyPath, Problem } from "../../config/problems.ts";
import type { Substitution } from "../../config/source/value.ts";
import type { Environment } from "../../config/source/variables.ts";
import { bootstrap } from "./bootstrap.ts";
import { DataSources } from "./data-sources.ts";
import { Ledger } from "./reader/ledger.ts";
import { Message, type Part } from "./reader/message.ts";

/** The keys of problems and notes are those of the Envoy file. */
export interface Translation {
  document: Part;
  problems: Problem[];
  notes: Problem[];
  substitutions: Substitution[];
  /** Every message that was read, with the fields that were asked of it. */
  messages: readonly Message[];
  /** The key in the Envoy file behind a problem with the document. */
  trace(problem: Problem): KeyPath;
}

export function translate(
  value: unknown,
  { env = process.env, files = true }: { env?: Environment; files?: boolean } = {},
): Translation {
  const ledger = new Ledger<Message>();
  const sources = new DataSources(env, files);
  const document = bootstrap(new Message(value, [], ledger), sources);
  for (const message of ledger.messages) message.close();
  const { problems, notes, messages } = ledger;
  const { substitutions } = sources;
  return {
    document,
    problems,
    notes,
    substitutions,
    messages,
    trace: (problem) => ledger.trace(document, problem),
  };
}
