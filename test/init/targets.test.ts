import { join } from "node:path";
import { afterEach, expect, it, vi } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { start, succeed } from "../stack/programs.ts";
import { dashboards, pathOf, scratch } from "../stack/shipped.ts";
import { authority } from "../support/certificates.ts";
import { send } from "../support/client.ts";
import { describeWith } from "../support/needs.ts";
import { AWKWARD, init, LINK_FLAGS, newFolder, PUBLIC } from "./support.ts";

const ROUTES = `routes: [{ respond: { body: "\${GREETING}" } }]`;

afterEach(() => void vi.unstubAllEnvs());

describeWith(["kubectl"], "weir init --for kubernetes", ({ kubectl }) => {
  async function render(folder: string) {
    const resources = parseAllDocuments(await succeed(kubectl, ["kustomize", folder])).map((each) =>
      each.toJS(),
    );
    const find = (kind: string, name = "weir") =>
      resources.find((each) => each.kind === kind && each.metadata.name === name);
    return { resources, find, pod: find("Deployment").spec.template.spec };
  }

  it("gives the project's resources, with the reader's image, links and backend", async () => {
    const words = ["--to", "app.shop.svc:80", "--image", "registry.example:5000/edge:7", ...LINK_FLAGS];
    const stack = await init(newFolder(), "--for", "kubernetes", ...words);
    const [{ resources, find, pod }, shipped] = await Promise.all(
      [stack.folder, pathOf("deploy/kubernetes")].map(render),
    );
    expect(stack.warnings).toBe("");
    for (const kind of ["Service", "HorizontalPodAutoscaler", "PodDisruptionBudget", "PodMonitor"])
      expect(find(kind)).toEqual(shipped.find(kind));
    expect(pod).toMatchObject({
      ...shipped.pod,
      containers: [
        { ...shipped.pod.containers[0], image: "registry.example:5000/edge:7", envFrom: expect.anything() },
      ],
      volumes: [{ name: "config" }],
    });
    expect(parse(find("ConfigMap").data["weir.yaml"]).upstreams.backend.hosts).toBe("app.shop.svc:80");
    expect(JSON.stringify(find("PrometheusRule"))).toContain(`${PUBLIC.grafana}/d/weir-upstreams`);
    expect(JSON.stringify(resources)).not.toContain("localhost");

    const boards = resources.filter(({ metadata }) => metadata.labels?.grafana_dashboard === "1");
    expect(boards).toHaveLength(dashboards.length);
    for (const each of resources) expect(JSON.stringify(each).length).toBeLessThan(256 * 1024);
  });

  it("mounts each file that the config names at its path, with keys and variables in Secrets", async () => {
    vi.stubEnv("GREETING", AWKWARD);
    const { cert, key } = authority().issue("weir.test");
    const listeners = `listeners: [":8080", { address: ":8443", tls: { certificates: [{ cert: tls/a.pem, key: "tls/my key.pem" }] } }]`;
    const files = { "$(edge).yaml": `${listeners}\n${ROUTES}`, "tls/a.pem": cert, "tls/my key.pem": key };
    const stack = await init(
      newFolder(AWKWARD),
      "--for",
      "kubernetes",
      "-c",
      join(scratch(files), "$(edge).yaml"),
    );
    const { find, pod } = await render(stack.folder);
    const decoded = (text: string) => Buffer.from(text, "base64").toString();

    const [{ configMap }, { secret }] = pod.volumes[0].projected.sources;
    expect(
      Object.fromEntries([
        ...configMap.items.map(({ key, path }) => [path, find("ConfigMap", configMap.name).data[key]]),
        ...secret.items.map(({ key, path }) => [path, decoded(find("Secret", secret.name).data[key])]),
      ]),
    ).toEqual(files);
    expect(secret.items).toMatchObject([{ path: "tls/my key.pem" }]);

    const [{ args, envFrom }] = pod.containers;
    expect(args).toContain("/etc/weir/$$(edge).yaml");
    const { GREETING, WEIR_ADMIN_TOKEN } = find("Secret", envFrom[0].secretRef.name).data;
    expect([GREETING, WEIR_ADMIN_TOKEN].map(decoded)).toEqual([AWKWARD, expect.stringMatching(/^\w{48}$/)]);
    expect(find("Service").spec.ports.map(({ port }) => port)).toEqual([8080, 8443]);
  });

  it("refuses a value that Kustomize would cut short", async () => {
    vi.stubEnv("GREETING", "two\nlines");
    const words = ["--for", "kubernetes", "-c", join(scratch({ "weir.yaml": ROUTES }), "weir.yaml")];
    await expect(init(newFolder(), ...words)).rejects.toThrow(/GREETING: kustomize cannot read this value/);
  });
});

describeWith(["systemd-analyze"], "weir init --for systemd", ({ "systemd-analyze": analyze }) => {
  it("writes a unit in which systemd finds no fault, and the paths as they are", async () => {
    const stack = await init(newFolder(`Shop ${AWKWARD}`), "--for", "systemd", "--to", "localhost:8080");
    const file = stack.path(/weir-shop[\w-]*\.service/.exec(stack.advice)[0]);
    const env = { PATH: process.env.PATH, HOME: scratch(), XDG_RUNTIME_DIR: scratch() };
    expect(await succeed(analyze, ["--user", "verify", file], { env })).toBe("");
    expect([stack.warnings, stack.yaml("weir.yaml").upstreams.backend.hosts]).toEqual(["", "localhost:8080"]);

    const dump = await succeed(analyze, ["--user", "verify", file], {
      env: { ...env, SYSTEMD_LOG_LEVEL: "debug" },
    });
    expect(dump).toContain(`WorkingDirectory: ${stack.folder}\n`);
    // It is shown quoted for a shell, and before the start turns `$$` into `$`.
    const line = /Command Line: (.*--config.*)/.exec(dump)[1];
    const words = (await succeed("sh", ["-c", `printf '%s\\n' ${line}`])).trimEnd().split("\n");
    const command = [
      `--env-file=${stack.path(".env")}`,
      pathOf("dist/cli/main.js"),
      "run",
      "--config",
      stack.path("weir.yaml"),
    ];
    expect(words).toEqual([process.execPath, ...command.map((word) => word.split("$").join("$$"))]);
  });
});

describeWith(["python3"], "weir init --for launchd", ({ python3 }) => {
  it("writes a property list whose command serves, with no shell to give it variables", async () => {
    vi.stubEnv("GREETING", AWKWARD);
    const file = join(scratch({ [`${AWKWARD}/weir.yaml`]: ROUTES }), AWKWARD, "weir.yaml");
    const stack = await init(
      newFolder("R&D <1> $x"),
      "--for",
      "launchd",
      "-c",
      file,
      "--listen",
      "0",
      "--admin",
      "off",
    );
    const script = "import json, plistlib, sys; print(json.dumps(plistlib.load(open(sys.argv[1], 'rb'))))";
    const job = JSON.parse(await succeed(python3, ["-c", script, stack.path("weir-r-d-1-x.plist")]));
    expect(job).toMatchObject({
      Label: "weir-r-d-1-x",
      RunAtLoad: true,
      StandardOutPath: stack.path("weir.log"),
    });

    const [program, ...words] = job.ProgramArguments;
    const weir = start(program, words, { cwd: job.WorkingDirectory, env: {} });
    expect((await send(await weir.printed(/listening on (http:[\d/.:]+)/))).text).toBe(AWKWARD);
  });
});
