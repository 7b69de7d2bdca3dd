/** The phrases that findings share. */

/** In the gateway's time zone, like its log in a terminal. */
export function timeOfDay(time: number): string {
  return new Date(time).toTimeString().slice(0, 8);
}

export function percentOf(share: number): number {
  return Number((share * 100).toFixed(share < 0.095 || share > 0.995 ? 1 : 0));
}

export function percent(share: number): string {
  return `${percentOf(share)}%`;
}
