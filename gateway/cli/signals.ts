/** The first SIGINT or SIGTERM closes in good order; a second one means the user will not wait. */
export function closeOnSignal(close: () => Promise<void>): void {
  let closing = false;
  const onSignal = async (): Promise<void> => {
    if (closing) process.exit(1);
    closing = true;
    await close();
    process.exit(0);
  };
  process.on("SIGINT", onSignal).on("SIGTERM", onSignal);
}

/** The last resort: a bug that one request set off must not end all the others. */
export function surviveFaults(report: (error: unknown) => void): void {
  process.on("uncaughtException", report).on("unhandledRejection", report);
}
