/** How the demo's lines look. */
import type { Clock } from "../clock.ts";
import { UNSTABLE_PATH } from "./backends.ts";

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, magenta: 35, cyan: 36 } as const;
const LABEL_WIDTH = 9;

export type Style = keyof typeof STYLES;

export interface Line {
  label: string;
  style: Style;
  text: string;
}

export interface Output {
  write(text: string): void;
  colour: boolean;
}

export interface Places {
  url: string;
  adminUrl: string | undefined;
  hosts: readonly { name: string; address: string }[];
  staging: string;
}

export interface Screen {
  welcome(places: Places): void;
  /** Something that the script did. */
  caption(text: string): void;
  /** Something that weir did. */
  report(line: Line): void;
}

export function createScreen({ write, colour }: Output, clock: Clock): Screen {
  const startedMs = clock.now();
  const paint = (style: Style, text: string): string =>
    colour ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
  const labelled = (style: Style, label: string, text: string): string =>
    `${paint(style, label.padEnd(LABEL_WIDTH))} ${text}\n`;

  function elapsed(): string {
    const seconds = Math.floor((clock.now() - startedMs) / 1000);
    return paint("dim", `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`.padStart(5));
  }

  return {
    welcome({ url, adminUrl, hosts, staging }) {
      const row = (label: string, text: string): void => write(`  ${labelled("dim", label, text)}`);
      write(`\n${paint("bold", "weir demo")}: a gateway in front of three flaky hosts. Ctrl-C stops it.\n\n`);
      row("Gateway", paint("cyan", url));
      if (adminUrl !== undefined) row("Metrics", paint("cyan", `${adminUrl}/metrics`));
      row("Hosts", hosts.map(({ name, address }) => `${name} ${address}`).join(", "));
      row("Staging", staging);
      write("\n");
      row("Try", paint("bold", `curl -i ${url}${UNSTABLE_PATH}`));
    },
    caption: (text) => write(`\n${elapsed()}  ${paint("bold", text)}\n`),
    report: ({ label, style, text }) => write(`${elapsed()}    ${labelled(style, label, text)}`),
  };
}
