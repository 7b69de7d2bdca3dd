/** How the demo's lines look. */
import type { Clock } from "../core/clock.ts";
import { inert } from "../core/escape.ts";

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

export interface Screen {
  /** `places` are what to open or run, by label. */
  welcome(subtitle: string, places: Record<string, string | undefined>): void;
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
    welcome(subtitle, places) {
      write(`\n${paint("bold", "weir demo")}: ${subtitle}\n\n`);
      for (const [label, place] of Object.entries(places))
        if (place !== undefined) write(`  ${labelled("dim", label, paint("cyan", place))}`);
    },
    caption: (text) => write(`\n${elapsed()}  ${paint("bold", text)}\n`),
    // The text may come from a request or an alert.
    report: ({ label, style, text }) => write(`${elapsed()}    ${labelled(style, label, inert(text))}`),
  };
}
