/** Text for people to read. */
import { styleText } from "node:util";

export type Paint = (style: Parameters<typeof styleText>[0], text: string) => string;

export function painter(colour: boolean): Paint {
  return colour ? (style, text) => styleText(style, text, { validateStream: false }) : (_, text) => text;
}

export function formatDuration(ms: number): string {
  return ms < 1000 ? `${Number(ms.toFixed(ms < 10 ? 1 : 0))}ms` : `${Number((ms / 1000).toFixed(1))}s`;
}

/** `a, b, c and 5 more` */
export function firstFew(items: readonly string[], count = 3): string {
  const shown = items.slice(0, count).join(", ");
  return items.length > count ? `${shown} and ${items.length - count} more` : shown;
}

export function plural(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}
