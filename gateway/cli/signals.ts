import { systemClock } from "../core/clock.ts";

/** A Ctrl-C reaches both weir and a wrapper such as npm, which then passes on its own copy. */
const ECHO_MS = 500;

/** The first SIGINT or SIGTERM closes in good order; a second one means the user will not wait. */
export function closeOnSignal(close: () => Promise<void>): void {
  let first: { signal: NodeJS.Signals; time: number } | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    const time = systemClock.now();
    if (first === undefined) {
      first = { signal, time };
      void close().then(() => process.exit(0));
    } else if (signal !== first.signal || time - first.time > ECHO_MS) {
      process.exit(1);
    }
  };
  process.on("SIGINT", onSignal).on("SIGTERM", onSignal);
}

/**
 * Ends the process on SIGINT or SIGTERM until the returned function is called. Left unhandled, they
 * would be lost on a container's first process.
 */
export function endOnSignal(): () => void {
  const release = (): void => void process.off("SIGINT", end).off("SIGTERM", end);
  const end = (signal: NodeJS.Signals): void => {
    release();
    // Unlike an exit, this does not wait for a read or a DNS lookup that hangs.
    process.kill(process.pid, signal);
    process.exit(1);
  };
  process.on("SIGINT", end).on("SIGTERM", end);
  return release;
}

/** The last resort: a bug that one request set off must not end all the others. */
export function surviveFaults(report: (error: unknown) => void): void {
  process.on("uncaughtException", report).on("unhandledRejection", report);
}
