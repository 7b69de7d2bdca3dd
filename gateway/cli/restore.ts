import type { Command } from "commander";
import { groupBy } from "../core/collections.ts";
import { inert, inertJson } from "../core/escape.ts";
import { type AdminOptions, adminCommand } from "./fleet/command.ts";
import type { Fleet } from "./fleet/fleet.ts";

interface RestoreOptions extends AdminOptions {
  route?: string;
}

export function registerRestore(program: Command): void {
  adminCommand(program, "restore", restore)
    .description("give an upstream that split_guard withdrew its share back")
    .argument("<upstream>", "its name")
    .option("--route <name>", "only on this route");
}

async function restore(fleet: Fleet, { route, json }: RestoreOptions, upstream: string): Promise<void> {
  const query = new URLSearchParams({ upstream, ...(route !== undefined && { route }) });
  const answers = await fleet.ask((replica) =>
    replica.json<{ restored: string[] }>(`/api/splits/restore?${query}`, "restored", "POST"),
  );
  const restored = answers.flatMap(({ replica, body }) =>
    body.restored.map((route) => ({ replica: replica.name, route })),
  );
  if (json) {
    console.log(inertJson(JSON.stringify({ restored, ...fleet.roll() }, null, 2)));
    return;
  }
  const lines = groupBy(restored, ({ route }) => route).map((group) => {
    const where = fleet.several ? ` on ${group.map(({ replica }) => replica).join(", ")}` : "";
    return `${upstream} is back in route ${group[0].route}${where}.`;
  });
  console.log(lines.map(inert).join("\n") || inert(`${upstream} was not withdrawn.`));
}
