/** `--exit-with-parent`. A parent that is killed tells no one, so weir looks for itself. */
import { InvalidArgumentError, Option } from "commander";

const POLL_MS = 250;
/** Read as early as can be: once the parent has gone, this names whoever adopted the process. */
const FIRST_PARENT = process.ppid;

export function parentOption(): Option {
  return new Option("--exit-with-parent [pid]", "drain and exit when the parent, or this process, has ended")
    .preset("parent")
    .argParser((text) => {
      if (text === "parent") return FIRST_PARENT;
      if (/^\d{1,9}$/.test(text)) return Number(text);
      throw new InvalidArgumentError("Expected a process id.");
    });
}

/** Calls `listener` once. */
export function onProcessEnd(pid: number, listener: () => void): void {
  const timer = setInterval(() => {
    if (!hasEnded(pid)) return;
    clearInterval(timer);
    listener();
  }, POLL_MS).unref();
}

function hasEnded(pid: number): boolean {
  // Adoption shows at once, while a signal still finds a dead process that no one has waited for.
  if (pid === FIRST_PARENT && process.ppid !== pid) return true;
  try {
    // Windows has no adoption. Signal 0 is not sent; it only asks.
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "ESRCH";
  }
}
