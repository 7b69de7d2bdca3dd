import { examine } from "../../gateway/cli/doctor/examine.ts";
import { type Flags, findStack } from "../../gateway/cli/doctor/stack.ts";
import { scratch } from "../stack/shipped.ts";

const NOTHING_ELSE = { listener: "off", prometheus: "off", alertmanager: "off", grafana: "off", wait: 0 };

/** What doctor says of each link, as `status text | fix`. A program that is not named is off. */
export async function doctor(flags: Partial<Flags> & { admin: string }, folder = scratch()) {
  const said: Record<string, string> = {};
  for await (const { link, status, text, fix } of examine(
    findStack(folder, { ...NOTHING_ELSE, ...flags }, {}),
  ))
    said[link] = [said[link], `${status} ${text}${fix ? ` | ${fix}` : ""}`].filter(Boolean).join("\n");
  return said;
}
