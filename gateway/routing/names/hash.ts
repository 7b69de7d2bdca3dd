/** Hashes of parts of a text, so that a word can be looked up without being cut out first. */

export function mix(hash: number, code: number): number {
  const spread = Math.imul(hash ^ code, 0x9e3779b1);
  // 30 bits are a small integer to V8, which costs no allocation.
  return (spread ^ (spread >>> 15)) & 0x3fffffff;
}

export function hashOf(seed: number, text: string, start = 0, end = text.length): number {
  let hash = seed;
  for (let i = start; i < end; i++) hash = mix(hash, text.charCodeAt(i));
  return mix(hash, end - start);
}

/** A copy that does not keep the whole text alive, as a slice would. */
export function cutOut(text: string, start: number, end: number): string {
  return Buffer.from(text.slice(start, end)).toString();
}
