import { appendFileSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { loadConfig } from "../../gateway/cli/load.ts";
import { sidecarConfig } from "../../gateway/config/sidecar.ts";
import { succeed } from "../stack/programs.ts";
import { compose, pathOf, read, scratch, yaml } from "../stack/shipped.ts";
import { authority } from "../support/certificates.ts";
import { describeWith } from "../support/needs.ts";
import { AWKWARD, init, LINK_FLAGS, newFolder, PUBLIC } from "./support.ts";

const TO = ["--to", "http://app:8080"];
const WEIR_FILE = "deploy/weir/weir.yaml";
const ALERTMANAGER_FILE = "deploy/alertmanager/alertmanager.yml";
const SLACK = "https://hooks.example/T0/$B&'x'%20";
const RECEIVERS = ["--webhook", "http://inbox:81", "--slack", SLACK, "--pagerduty", "key$1"];

const modeOf = (path: string) => (statSync(path).mode & 0o777).toString(8);
const filesIn = (folder: string) =>
  readdirSync(folder, { recursive: true, encoding: "utf8" }).filter(
    (path) => !path.startsWith("image") && statSync(join(folder, path)).isFile(),
  );

afterEach(() => void vi.unstubAllEnvs());

describe("weir init", () => {
  it("writes the project's own stack, less the demo", async () => {
    const stack = await init(newFolder(), ...TO, "--mirror", "staging:80", "--compare");
    const { services } = stack.yaml("docker-compose.yml");
    expect(Object.keys(services)).toEqual(["weir", "prometheus", "alertmanager", "tempo", "grafana"]);
    const own = {
      weir: ["attach", "build", "depends_on", "environment"],
      alertmanager: ["extra_hosts"],
      grafana: ["environment"],
    };
    for (const [name, service] of Object.entries<object>(services)) {
      const aside = Object.fromEntries((own[name] ?? []).map((key) => [key, undefined]));
      expect({ ...service, ...aside }).toEqual({ ...compose.services[name], ...aside });
    }
    expect(services.weir.environment).toMatchObject(compose.services.weir.environment);

    const files = filesIn(stack.folder);
    for (const path of files.filter((each) => !each.endsWith(".schema.json")))
      expect(stack.read(path), path).not.toMatch(/\bdemo\b/);
    const differing = files.filter((path) => !existsSync(pathOf(path)) || read(path) !== stack.read(path));
    expect(differing.sort()).toEqual([
      ".env",
      ".gitignore",
      ALERTMANAGER_FILE,
      "deploy/weir/weir.schema.json",
      WEIR_FILE,
      "docker-compose.yml",
    ]);
    expect(stack.yaml(ALERTMANAGER_FILE).inhibit_rules).toEqual(yaml(ALERTMANAGER_FILE).inhibit_rules);

    const { upstreams, routes } = sidecarConfig({ to: [TO[1]], mirror: "staging:80", compare: true });
    expect(await loadConfig(stack.path(WEIR_FILE))).toMatchObject({
      config: { upstreams, routes },
      warnings: [],
    });
    expect(stack.advice).toContain("docker compose up\n");
    expect(stack.warnings).toMatch(/^warning: alerts will only show[^\n]*\n$/);
  });

  it("builds an image that starts and ends as the project's does", () => {
    const outline = (text: string) => [text.match(/^FROM .*/gm), text.slice(text.lastIndexOf("\nFROM "))];
    expect(outline(read("deploy/package.Dockerfile"))).toEqual(outline(read("deploy/Dockerfile")));
  });

  it("keeps secrets to their owner, and opens the rest to containers whatever the umask", async () => {
    const umask = process.umask(0o077);
    onTestFinished(() => void process.umask(umask));
    const webhook = "https://inbox.example/hooks/sesame";
    const stack = await init(newFolder(), ...TO, "--slack", SLACK, "--webhook", webhook);
    const secrets = [...stack.read(".env").match(/\b[\da-f]{48}$/gm), "hooks.example", "sesame"];
    expect(new Set(secrets).size).toBe(4);
    for (const path of filesIn(stack.folder)) {
      const held = secrets.filter((secret) => stack.read(path).includes(secret));
      expect([modeOf(stack.path(path)), held], path).toEqual(
        path === ".env" ? ["600", secrets] : ["644", []],
      );
    }
    for (const secret of secrets) expect(stack.advice + stack.warnings).not.toContain(secret);
    expect(modeOf(stack.path("deploy/weir"))).toBe("755");
    expect(stack.read(".gitignore")).toBe("/.env\n");
  });

  it("replaces nothing unasked, and keeps secrets and added lines when asked", async () => {
    const stack = await init(newFolder(), ...TO, "--pagerduty", "old");
    appendFileSync(stack.path(".env"), "MINE=1\n");
    appendFileSync(stack.path(".gitignore"), "notes\n");
    const [env, config] = [stack.read(".env"), stack.read(WEIR_FILE)];
    await init(stack.folder, ...TO, "--pagerduty", "old");

    const other = ["--to", "other:80", "--pagerduty", "new"];
    await expect(init(stack.folder, ...other)).rejects.toThrow(
      /weir.yaml: error: exists.*Nothing was written/s,
    );
    expect([stack.read(".env"), stack.read(WEIR_FILE)]).toEqual([env, config]);

    const { advice } = await init(stack.folder, ...other, "--force");
    expect(advice).toContain("docker compose up --build --force-recreate\n");
    expect(stack.read(WEIR_FILE)).toContain("other:80");
    expect([stack.read(".env"), stack.read(".gitignore")]).toEqual([
      env.replace("=old", "=new"),
      "/.env\nnotes\n",
    ]);
  });

  it("leads a container to this machine in place of loopback, and says so", async () => {
    const hosts = ["localhost:81", "http://127.0.0.2:82", "[::1]:83", "app:84"].flatMap((host) => [
      "--to",
      host,
    ]);
    const stack = await init(newFolder(), ...hosts, "--webhook", "http://localhost:85");
    expect(stack.yaml(WEIR_FILE).upstreams.backend.hosts).toEqual([
      ...[81, 82, 83].map((port) => `http://host.docker.internal:${port}`),
      "app:84",
    ]);
    expect(stack.read(ALERTMANAGER_FILE)).toContain("url: http://host.docker.internal:85/");
    expect(stack.warnings.match(/must listen on more than loopback/g)).toHaveLength(4);
  });

  it.each(["https://sesame.example", "http://inbox/sesame", "http://inbox?sesame", "http://me:sesame@inbox"])(
    "keeps the webhook %s out of Alertmanager's file",
    async (url) => {
      const stack = await init(newFolder(), ...TO, "--webhook", url);
      expect(stack.yaml(ALERTMANAGER_FILE).receivers[0].webhook_configs).toEqual([
        { url_file: "/run/secrets/alert_webhook_url", send_resolved: true },
      ]);
      expect(stack.read(".env")).toContain(`ALERT_WEBHOOK_URL="${new URL(url)}"`);
    },
  );

  it("publishes no port that a service on this machine has, and its links follow", async () => {
    const hosts = ["localhost:3000", "[::1]:3001", "host.docker.internal:9090", "localhost:9901", "app:9093"];
    const words = hosts.flatMap((host) => ["--to", host]);
    const stack = await init(newFolder(), ...words, "--webhook", "http://localhost:10000/alerts");
    const { weir, grafana, prometheus, alertmanager } = stack.yaml("docker-compose.yml").services;
    expect([weir, grafana, prometheus, alertmanager].flatMap(({ ports }) => ports)).toEqual(
      ["10001:10000", "9902:9901", "3002:3000", "9091:9090", "9093:9093"].map((pair) => `127.0.0.1:${pair}`),
    );
    expect(prometheus.command).toContain("--web.external-url=http://localhost:9091");
    expect(stack.warnings).toContain("port 3000 is taken, so grafana is published on 3002");
    expect(stack.advice).toMatch(/localhost:10001,.*localhost:3002;.*localhost:9902;/s);
    for (const path of filesIn(stack.folder).filter((each) => !each.endsWith(".schema.json")))
      expect(stack.read(path), path).not.toMatch(/localhost:(3000|9090|9901)/);
  });

  it("takes along the files that a config names, and warns of what a container cannot reach", async () => {
    const { ca, issue } = authority();
    const { cert, key } = issue("weir.test");
    const root = scratch({
      "ca.pem": ca,
      "own/audit.js": "// Mine.",
      "own/tls/cert.pem": cert,
      "own/tls/my key.pem": key,
    });
    const text = `# Mine.
listeners: [{ address: "127.0.0.1:8443", tls: { certificates: [{ cert: tls/cert.pem, key: ./tls/my key.pem }] }, access_logs: a.log }]
drain: { timeout: 1m }
notify: http://localhost:8060/hook
upstreams:
  app: { hosts: "https://localhost:8080", tls: { ca: ../ca.pem } }
routes: [{ upstream: app, middleware: [./audit.js] }]
`;
    writeFileSync(join(root, "own/edge.yaml"), text, { mode: 0o644 });
    const stack = await init(newFolder(), "-c", join(root, "own/edge.yaml"));

    expect([stack.read("deploy/weir/edge.yaml"), stack.read("deploy/weir/tls/cert.pem")]).toEqual([
      text,
      cert,
    ]);
    expect(stack.read("deploy/weir/audit.js")).toBe("// Mine.");
    expect(modeOf(stack.path("deploy/weir/tls/my key.pem"))).toBe("600");
    expect(stack.read(".gitignore")).toContain("/deploy/weir/tls/my\\ key.pem\n");
    expect(stack.yaml("docker-compose.yml").services.weir).toMatchObject({
      command: "run --config /etc/weir/edge.yaml --admin 0.0.0.0:9901 --listen 0.0.0.0:8443".split(" "),
      ports: ["127.0.0.1:8443:8443", "127.0.0.1:9901:9901"],
      stop_grace_period: "70s",
    });
    for (const warning of [
      /edge.yaml:2:.*access_logs.*read-only/,
      /edge.yaml:7:.*what modules import is not copied/,
      /edge.yaml:4:.*notify.*host.docker.internal/,
      /edge.yaml:6:.*hosts.*host.docker.internal/,
      /edge.yaml:6:.*tls.ca: is not copied.*mount it at \/etc\/ca.pem/,
    ])
      expect(stack.warnings).toMatch(warning);
  });

  it("runs an Envoy file as it is", async () => {
    const stack = await init(newFolder(), "-c", pathOf("deploy/envoy.yaml"));
    expect(stack.read("deploy/weir/envoy.yaml")).toBe(read("deploy/envoy.yaml"));
    expect(stack.yaml("docker-compose.yml").services.weir.command).toContain("/etc/weir/envoy.yaml");
    expect(stack.warnings).toMatch(/envoy.yaml:\d+:.*loopback is the container itself/);
  });

  it.each([
    [[], /give a backend/],
    [["--to", "http://localhost:80/api"], /--to: a host has no path: write http:\/\/localhost,/],
    [[...TO, "--mirror", "8080"], /--mirror: .* has no host/],
    [[...TO, "--compare"], /--compare: needs --mirror/],
    [[...TO, "--grafana-url", "grafana.example"], /--grafana-url: expected a URL/],
    [[...TO, "--console-url", "http://a/?b"], /--console-url: .* no user, query or fragment/],
    [[...TO, "--slack", "xoxb-1"], /--slack: expected a URL/],
    [[...TO, "--pagerduty", "https://events.example"], /--pagerduty: expected the integration key/],
    [[...TO, "--for", "systemd", "--slack", SLACK], /--slack: has no use with --for systemd/],
    [[...TO, "--for", "kubernetes", "--image", "a b"], /--image: expected a name/],
    [["--for", "prometheus", "--scrape", "weir"], /--scrape: expected an address/],
    [["--for", "prometheus", "--scrape", "0"], /--scrape: .* port 0/],
    [["-c", "no-such.yaml"], /no-such.yaml: error/],
  ])("refuses %j, and writes nothing", async (words, message) => {
    const folder = newFolder();
    await expect(init(folder, ...words)).rejects.toThrow(message);
    expect(existsSync(folder)).toBe(false);
  });

  it.runIf(process.platform === "linux").each([
    { uid: 1234, user: "1234:56", chowns: false },
    { uid: 0, user: undefined, chowns: true },
  ])("lets weir read a private config of user $uid, never as root", async ({ uid, user, chowns }) => {
    const spies = [
      vi.spyOn(process, "getuid").mockReturnValue(uid),
      vi.spyOn(process, "getgid").mockReturnValue(56),
    ];
    onTestFinished(() => {
      for (const spy of spies) spy.mockRestore();
    });
    const file = join(scratch(), "weir.yaml");
    writeFileSync(file, "routes: { respond: { body: ok } }", { mode: 0o600 });
    const stack = await init(newFolder(), "-c", file);
    expect(modeOf(stack.path(WEIR_FILE))).toBe("600");
    expect(stack.yaml("docker-compose.yml").services.weir.user).toBe(user);
    expect(stack.warnings.includes(`chown 1000 ${WEIR_FILE}`)).toBe(chowns);
  });

  it("leaves a config its own port, and moves Grafana", async () => {
    const root = scratch({ "weir.yaml": "{ listen: 3000, routes: { respond: { body: ok } } }" });
    const { advice } = await init(newFolder(), "-c", join(root, "weir.yaml"));
    expect(advice).toMatch(/Gateway +localhost:3000,.*Grafana +http:..localhost:3001;/s);
  });

  it.each([0, 9901])("refuses a config that listens on port %i", async (port) => {
    const root = scratch({ "weir.yaml": `{ listen: ${port}, admin: false, routes: [{ respond: {} }] }` });
    await expect(init(newFolder(), "-c", join(root, "weir.yaml"))).rejects.toThrow(/fixed port/);
  });

  it("names a folder that cannot be written", async () => {
    await expect(init(join(scratch({ taken: "" }), "taken"), ...TO)).rejects.toThrow(
      /taken: error: cannot be written/,
    );
  });
});

describeWith(["docker-compose"], "Compose, on what weir init wrote", ({ "docker-compose": program }) => {
  const render = async (cwd: string, env: object = {}, ...words: string[]) => {
    const options = { cwd, env: { PATH: process.env.PATH, ...env } };
    // It prints a file that could be read again, with each `$` doubled.
    return JSON.parse(
      (await succeed(program, [...words, "config", "--format", "json"], options)).replaceAll("$$", "$"),
    );
  };

  it("reads every value as it was given, and finds every mount", async () => {
    const value = `${AWKWARD}\nnext\\`;
    vi.stubEnv("GREETING", value);
    const file = `${AWKWARD}.yaml`;
    const root = scratch({ [file]: `routes: [{ respond: { body: "\${GREETING}" } }]` });
    // Compose itself takes its folder for a URL, and stops at a bare percent sign.
    const stack = await init(
      newFolder(AWKWARD.replaceAll("%", "%25")),
      "-c",
      join(root, file),
      ...LINK_FLAGS,
      ...RECEIVERS,
    );
    const { services, secrets } = await render(stack.folder);

    expect(services.weir.command).toContain(`/etc/weir/${file}`);
    expect(services.weir.environment).toMatchObject({
      GREETING: value,
      WEIR_CONSOLE_URL: PUBLIC.console,
      WEIR_ADMIN_TOKEN: /WEIR_ADMIN_TOKEN=(.+)/.exec(stack.read(".env"))[1],
      ALERT_SLACK_URL: "",
      GRAFANA_PASSWORD: "",
    });
    expect(services.grafana.environment).toMatchObject({
      GF_SERVER_ROOT_URL: `${PUBLIC.grafana}/`,
      GF_AUTH_ANONYMOUS_ENABLED: "false",
      GF_SECURITY_ADMIN_PASSWORD: /GRAFANA_PASSWORD=(.+)/.exec(stack.read(".env"))[1],
    });
    const targets = services.alertmanager.secrets.map(({ target }) => target);
    expect(new Set(stack.read(ALERTMANAGER_FILE).match(/\/run\/secrets\/\w+/g))).toEqual(new Set(targets));
    const variables = await succeed(program, ["config", "--environment"], { cwd: stack.folder });
    expect(variables).toContain(`${secrets.alert_slack_url.environment}=${SLACK}\n`);

    const mounts = Object.values<{ volumes }>(services).flatMap(({ volumes }) => volumes);
    for (const { source, bind } of mounts.filter(({ type }) => type === "bind"))
      expect([existsSync(source), bind.selinux], source).toEqual([true, "z"]);
    expect(existsSync(join(services.weir.build.context, "Dockerfile"))).toBe(true);
    const cd = /^ {2}(cd .*)/m.exec(stack.advice)[1];
    expect(await succeed("sh", ["-c", `${cd} && cat .env`])).toBe(readFileSync(stack.path(".env"), "utf8"));
  });

  it("gives the shell's token to both gateways and the demo of the project's stack", async () => {
    const { services } = await render(pathOf(""), { WEIR_ADMIN_TOKEN: "sesame" }, "--profile", "shared");
    for (const name of ["weir", "replica", "demo"])
      expect(services[name].environment.WEIR_ADMIN_TOKEN).toBe("sesame");
  });
});

describeWith(
  ["promtool", "amtool"],
  "Prometheus's tools, on what weir init wrote",
  ({ promtool, amtool }) => {
    it.each([
      {
        words: TO,
        rules: "deploy/prometheus/rules.yml",
        boards: "dashboards/json",
        alerts: ALERTMANAGER_FILE,
      },
      {
        words: ["--for", "prometheus"],
        rules: "weir.rules.yml",
        boards: "dashboards",
        alerts: "alertmanager.yml",
      },
    ])(
      "accept $words, whose links all lead to the public addresses",
      async ({ words, rules, boards, alerts }) => {
        const stack = await init(newFolder(AWKWARD), ...words, ...LINK_FLAGS, ...RECEIVERS);
        const checked = await succeed(promtool, ["check", "config", "prometheus.yml"], { cwd: stack.folder });
        expect(checked).toMatch(/[1-9]\d* rules found/);
        const relinked = JSON.stringify(yaml("deploy/prometheus/rules.yml"))
          .replaceAll("http://localhost:3000", () => PUBLIC.grafana)
          .replaceAll("http://localhost:9901", () => PUBLIC.console);
        expect(stack.yaml(rules)).toEqual(JSON.parse(relinked));
        expect(stack.read(`${boards}/weir-overview.json`)).toContain(`"${PUBLIC.console}"`);
        for (const path of [rules, ...readdirSync(stack.path(boards)).map((name) => `${boards}/${name}`)])
          expect(stack.read(path), path).not.toContain("localhost");

        await succeed(amtool, ["check-config", stack.path(alerts)]);
        const receiverOf = (severity: string) =>
          succeed(amtool, [
            "config",
            "routes",
            "test",
            "--config.file",
            stack.path(alerts),
            `severity=${severity}`,
          ]);
        expect([await receiverOf("warning"), await receiverOf("critical")]).toEqual([
          expect.stringMatching(/^weir\n/m),
          expect.stringMatching(/^weir-critical\n/m),
        ]);
      },
    );

    it.each([[[]], [["--pagerduty", "key"]]])("accept the receivers of %j", async (words) => {
      const stack = await init(newFolder(), "--for", "prometheus", ...words);
      await succeed(amtool, ["check-config", stack.path("alertmanager.yml")]);
    });
  },
);
