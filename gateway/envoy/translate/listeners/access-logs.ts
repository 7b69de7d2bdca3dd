import { resolve } from "node:path";
import type { KeyPath } from "../../../config/problems.ts";
import { isSection } from "../../../config/tree.ts";
import type { Context } from "../context.ts";
import { extension } from "../reader/extension.ts";
import type { Message, Part } from "../reader/message.ts";

const STREAMS = new Map([
  ["StdoutAccessLog", "stdout"],
  ["StderrAccessLog", "stderr"],
  ["/dev/stdout", "stdout"],
  ["/dev/stderr", "stderr"],
]);

export function accessLogs(manager: Message, context: Context): Part[] {
  return manager.children("access_log").flatMap<Part>((log) => {
    const { type, config, refuse } = extension(log);
    if (type !== "FileAccessLog" && !STREAMS.has(type)) return refuse() ?? [];
    const path = type === "FileAccessLog" ? (config.named(type).require("path").text("path") ?? "") : type;
    const settings = {
      to: STREAMS.get(path) ?? resolve(path),
      ...lineFormat(config, context),
      min_status: minStatus(log.child("filter"), context),
    };
    return path === "/dev/null" ? [] : log.yields(settings);
  });
}

function lineFormat(config: Message, { sources }: Context): Part {
  config.oneOf("log_format", "format", "json_format", "typed_json_format");
  const format = config.section("log_format").named("SubstitutionFormatString");
  format.oneOf("text_format", "text_format_source", "json_format");
  format.ignore("a log file has no content type", "content_type");
  format.ignore("weir writes keys in the order given", "json_format_options");
  format.ignore("the commands that weir has need no extension", "formatters");
  const texts = [
    format.text("text_format"),
    sources.content(format.child("text_format_source")),
    config.text("format"),
  ];
  const objects = [format.data("json_format"), config.data("json_format"), config.data("typed_json_format")];
  const json = objects.find(Boolean);
  if (isSection(json)) format.ledger.origins.set(json, keyOfJson(config, format));
  return { format: texts.find(Boolean), json, omit_empty: format.flag("omit_empty_values") || undefined };
}

function keyOfJson(config: Message, format: Message): KeyPath {
  const older = ["json_format", "typed_json_format"].find((field) => config.has(field));
  return older ? config.keyOf(older) : format.keyOf("json_format");
}

function minStatus(filter: Message | undefined, { runtime }: Context): number | undefined {
  if (filter === undefined) return undefined;
  filter.ignore("weir logs health checks too", "not_health_check_filter");
  const comparison = filter.child("status_code_filter")?.require("comparison").child("comparison");
  if (comparison === undefined) return undefined;
  if (comparison.word("op", ["EQ", "GE", "LE", "NE"]) !== "GE")
    comparison.refuse("op", "weir supports only GE here");
  const value = comparison.section("value");
  const preset = value.count("default_value") ?? 0;
  return runtime.count(value.text("runtime_key") ?? "") ?? preset;
}
