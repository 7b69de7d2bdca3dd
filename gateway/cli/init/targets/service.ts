/** weir as a sidecar on a desktop, started at login by systemd or launchd. */
import { dirname, join, resolve } from "node:path";
import { ConfigError } from "../../../config/problems.ts";
import { formatAddress } from "../../../config/schema/addresses.ts";
import type { Config } from "../../../config/schema/index.ts";
import { sidecarConfig, sidecarDocument } from "../../../config/sidecar.ts";
import { addEnvFile, type Variables } from "../env-file.ts";
import { GATEWAY_FLAGS, type InitFlags } from "../flags.ts";
import { addConfig, backendsOf, graceSeconds, ownConfig } from "../gateway.ts";
import { type Plan, shellWord, type Target } from "../plan.ts";
import { PACKAGE_ROOT } from "../shipped.ts";

const FLAGS = [...GATEWAY_FLAGS, "listen", "admin"] as const;

interface Service {
  /** With full paths, since a service has none of a shell's PATH. */
  command: string[];
  workingFolder: string;
  config: Config;
}

export const systemd: Target = {
  flags: FLAGS,
  async fill(plan, flags) {
    const service = await addService(plan, flags);
    const file = `${plan.name}.service`;
    plan.add(file, unit(service));
    plan.advice.push(
      `  systemctl --user enable --now ${shellWord(join(plan.folder, file))}`,
      "",
      ...addresses(service),
      `Log      journalctl --user --unit ${plan.name}`,
    );
  },
};

export const launchd: Target = {
  flags: FLAGS,
  async fill(plan, flags) {
    const service = await addService(plan, flags);
    const file = `${plan.name}.plist`;
    const log = join(plan.folder, "weir.log");
    plan.add(file, plist(plan.name, service, log));
    plan.advice.push(
      "  mkdir -p ~/Library/LaunchAgents",
      `  cp ${shellWord(join(plan.folder, file))} ~/Library/LaunchAgents/`,
      `  launchctl bootstrap gui/$(id -u) ~/Library/LaunchAgents/${file}`,
      "",
      ...addresses(service),
      `Log      ${log}, which nothing rotates`,
    );
  },
};

/** The reader's own file is run where it is, so all that it names stays in reach. */
async function addService(plan: Plan, flags: InitFlags): Promise<Service> {
  const { listen, admin, mirror, compare } = flags;
  const path = resolve(flags.config ?? join(plan.folder, "weir.yaml"));
  const args = ["run", "--config", path];
  let config: Config;
  let variables: Variables = {};
  if (flags.config === undefined) {
    const options = { to: backendsOf(flags), mirror, compare, listen, admin };
    config = sidecarConfig(options);
    // launchd would keep a line for each request for ever.
    addConfig(plan, "", {
      ...(flags.for === "launchd" && { access_log: false }),
      ...sidecarDocument(options),
    });
  } else {
    ({ config, variables } = await ownConfig(plan, flags.config, { listen, admin }));
    if (listen !== undefined) args.push("--listen", listen);
    if (admin !== undefined) args.push("--admin", admin);
  }
  addEnvFile(plan, ".env", { reader: "node", random: ["WEIR_ADMIN_TOKEN"], given: variables });
  if (/[\\/]_npx[\\/]/.test(PACKAGE_ROOT))
    plan.warn("the service would run weir from the cache of npx, which may be emptied; use npm install -g");

  const main = join(PACKAGE_ROOT, "dist/cli/main.js");
  const command = [process.execPath, `--env-file=${join(plan.folder, ".env")}`, main, ...args];
  const unfit = command.find((word) => /\p{Cc}/u.test(word));
  if (unfit !== undefined)
    throw new ConfigError([{ key: [], message: `a service cannot have a control character in "${unfit}"` }]);
  return { command, workingFolder: dirname(path), config };
}

function addresses({ config: { listeners, admin } }: Service): string[] {
  return [
    `Gateway  ${listeners.map(({ address }) => formatAddress(address)).join(", ")}`,
    ...(admin ? [`Console  http://${formatAddress(admin)}`] : []),
  ];
}

/** systemd expands `%` everywhere, and `$` in the arguments of a command. */
function unit({ command, workingFolder, config }: Service): string {
  const text = (value: string): string => value.replaceAll("%", "%%");
  const words = command
    .map((word, index) => (index === 0 ? word : word.replaceAll("$", "$$$$")))
    .map((word) => `"${text(word).replace(/[\\"]/g, "\\$&")}"`);
  return `[Unit]
Description=weir, an HTTP gateway

[Service]
Type=exec
ExecStart=${words.join(" ")}
ExecReload=kill -HUP $MAINPID
WorkingDirectory=${text(join(workingFolder, "/"))}
Restart=on-failure
RestartSec=2
KillMode=mixed
TimeoutStopSec=${graceSeconds(config)}
SyslogIdentifier=weir
NoNewPrivileges=yes

[Install]
WantedBy=default.target
`;
}

function plist(label: string, { command, workingFolder, config }: Service, log: string): string {
  const string = (value: string): string =>
    `<string>${value.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;")}</string>`;
  return `<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>Label</key>${string(label)}
  <key>ProgramArguments</key>
  <array>
    ${command.map(string).join("\n    ")}
  </array>
  <key>WorkingDirectory</key>${string(workingFolder)}
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>
  <key>ExitTimeOut</key><integer>${graceSeconds(config)}</integer>
  <!-- Apps wait on it, so it must not be throttled as background work. -->
  <key>ProcessType</key><string>Interactive</string>
  <key>StandardOutPath</key>${string(log)}
  <key>StandardErrorPath</key>${string(log)}
</dict>
</plist>
`;
}
