/** What a check finds. Nothing can go wrong without a fix to go with it. */
import { setTimeout as delay } from "node:timers/promises";

const POLL_MS = 500;

export type Verdict =
  | { readonly status: "ok" | "skip"; readonly text: string; readonly fix?: undefined }
  | { readonly status: "warn" | "fail"; readonly text: string; readonly fix: string };

export type Result = Verdict & { readonly link: string };

export const ok = (text: string): Verdict => ({ status: "ok", text });
export const skip = (text: string): Verdict => ({ status: "skip", text });
export const warn = (text: string, fix: string): Verdict => ({ status: "warn", text, fix });
export const fail = (text: string, fix: string): Verdict => ({ status: "fail", text, fix });

/** Ends a check from any depth. */
export class Failure extends Error {
  readonly fix: string;

  constructor(text: string, fix: string) {
    super(text);
    this.fix = fix;
  }
}

/** Asks until the answer is `settled` or the time is up, and gives the last answer. */
export async function waitFor<Answer>(
  ms: number,
  ask: () => Promise<Answer>,
  settled: (answer: Answer) => boolean,
): Promise<Answer> {
  for (const deadline = performance.now() + ms; ; await delay(POLL_MS)) {
    const answer = await ask();
    if (settled(answer) || performance.now() >= deadline) return answer;
  }
}
