import { readdirSync, readlinkSync } from "node:fs";

/**
 * This process's descriptors, such as `19 socket:[23901]`. A count would not do: a file that was
 * being read at the start would hide a socket that leaked later.
 */
export function openDescriptors(): string[] {
  return readdirSync("/proc/self/fd").flatMap((number) => {
    try {
      return `${number} ${readlinkSync(`/proc/self/fd/${number}`)}`;
    } catch {
      // It has closed since it was listed, as the listing's own has.
      return [];
    }
  });
}
