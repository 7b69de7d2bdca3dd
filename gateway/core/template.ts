/** Paths with parameters, such as `/orders/{id}`. A parameter stands for one whole segment. */

export const PARAMETER = /\{([A-Za-z_][\w-]*)\}/g;

export function isParameter(segment: string): boolean {
  return /^\{[A-Za-z_][\w-]*\}$/.test(segment);
}

export function parameterNames(text: string): string[] {
  return Array.from(text.matchAll(PARAMETER), ([, name = ""]) => name);
}
