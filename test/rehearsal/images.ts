/** What stands for each image that Compose would pull, with the image's own user. */
import { realpathSync } from "node:fs";
import { dirname } from "node:path";
import { locate } from "../support/needs.ts";
import type { Image } from "./dockerfile.ts";

/** Where programs from outside /usr are installed. Containers get these too. */
export const prefixes = () =>
  [process.execPath, locate("valkey-server")].map((program) => dirname(dirname(realpathSync(program))));

/** `standIn` is the folder of the bundle of stand-in.ts. */
export function pulledImages(standIn: string): Record<string, Image & { probe?: string[] }> {
  const image = (user: string, ...entrypoint: string[]) => ({
    user,
    entrypoint,
    cmd: [],
    env: {},
    workdir: "/",
  });
  const mock = (user: string, name: string) => ({
    ...image(user, "node", "/opt/stand-in.cjs", name),
    root: standIn,
  });
  return {
    "prom/prometheus": image("65534:65534", "prometheus"),
    "prom/alertmanager": image("65534:65534", "prometheus-alertmanager"),
    "valkey/valkey": image("999:999"),
    "grafana/grafana": mock("472:0", "grafana"),
    // Its own check runs Tempo's program.
    "grafana/tempo": {
      ...mock("10001:10001", "tempo"),
      probe: ["wget", "-qO-", "http://127.0.0.1:3200/api/echo"],
    },
  };
}
