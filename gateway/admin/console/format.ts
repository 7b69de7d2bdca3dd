const plain = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumFractionDigits: 1 });

export function count(value: number): string {
  return (value < 100_000 ? plain : compact).format(value);
}

export function plural(amount: number, noun: string): string {
  return `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

export function duration(ms: number | null | undefined): string {
  if (ms === undefined || ms === null) return "–";
  return ms < 1000 ? `${Number(ms.toFixed(ms < 10 ? 1 : 0))} ms` : `${Number((ms / 1000).toFixed(1))} s`;
}

/** Never rounds to 0% or 100%, since "none" and "all" are claims of their own. */
export function percent(part: number, whole: number): string {
  if (whole === 0) return "–";
  const share = (100 * part) / whole;
  if (share > 0 && share < 0.1) return "<0.1%";
  return `${Number((share < 100 ? Math.min(share, 99.9) : share).toFixed(1))}%`;
}

export function bytes(size: number): string {
  if (size < 1024) return `${size} B`;
  return size < 2 ** 20 ? `${count(size / 1024)} KiB` : `${count(size / 2 ** 20)} MiB`;
}

export function timeOfDay(time: number): string {
  return new Date(time).toTimeString().slice(0, 8);
}

export function words(name: string): string {
  return name.replaceAll("_", " ");
}
