type Cleanup = () => unknown;

/** Owns what a measurement started, so that one suite leaves nothing running beside the next. */
export interface Scope {
  defer(cleanup: Cleanup): void;
}

export async function scoped<Result>(work: (scope: Scope) => Promise<Result>): Promise<Result> {
  const cleanups: Cleanup[] = [];
  try {
    return await work({ defer: (cleanup) => cleanups.push(cleanup) });
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}
