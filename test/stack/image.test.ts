import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { build, buildContext, plainEnv } from "../rehearsal/dockerfile.ts";
import { backend } from "../support/backend.ts";
import { send } from "../support/client.ts";
import { describeWith } from "../support/needs.ts";
import { start, succeed } from "./programs.ts";
import { pathOf, scratch } from "./shipped.ts";

describeWith(["git"], "the Dockerfile", () => {
  // `npm ci` needs the registry.
  it.runIf(process.env.WEIR_TEST_ALL === "1")(
    "builds a gateway that serves, with its console and without the build's tools",
    async () => {
      const image = await build(
        pathOf("deploy/Dockerfile"),
        await buildContext(pathOf(""), scratch()),
        scratch(),
      );
      const cwd = join(image.root, image.workdir);
      const env = {
        ...plainEnv(),
        ...image.env,
        PATH: image.root + image.env.PATH.replace("$PATH", plainEnv().PATH),
      };
      for (const tool of ["typescript", "vitest"])
        expect(existsSync(join(cwd, "node_modules", tool))).toBe(false);
      const unreadable = ["package.json", "LICENSE", "dist", "!", "-perm", "-o=r"];
      expect(await succeed("find", unreadable, { cwd })).toBe("");

      const { address } = await backend(200);
      const config = {
        listen: 0,
        admin: 0,
        upstreams: { app: { hosts: address } },
        routes: [{ upstream: "app" }],
      };
      const mounts = scratch({ [image.cmd.at(-1)]: JSON.stringify(config) });
      const [program, ...words] = [...image.entrypoint, ...image.cmd].map((word) =>
        word.replace(/^\//, `${mounts}/`),
      );
      const weir = start(program, words, { cwd, env });
      const url = await weir.printed(/listening on (http:[\d/.:]+)/);
      const adminUrl = await weir.printed(/console on (http:\/\/[\d.:]+)/);

      expect(await send(url)).toMatchObject({ status: 200, text: "status 200" });
      for (const path of ["/", "/ready", "/healthz", "/metrics"])
        expect((await send(adminUrl, path)).status, path).toBe(200);
      weir.child.kill("SIGTERM");
      expect((await weir.ended).status).toBe(0);
    },
    300_000,
  );
});
