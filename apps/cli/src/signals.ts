import { EXIT } from "./exit.ts";

/** A terminal signals the whole process group and npm forwards the signal too, so one Ctrl-C can arrive twice. */
const ECHO_MS = 250;

/** Calls `handler` with 1 for the first request to stop, 2 for the second, and so on. */
export function onStopSignal(handler: (count: number) => void): void {
  let count = 0;
  let lastMs = -Infinity;
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
    process.on(signal, () => {
      if (performance.now() - lastMs < ECHO_MS) return;
      lastMs = performance.now();
      handler(++count);
    });
  }
}

/** Aborts at the first request to stop. A second one ends the process. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController();
  onStopSignal((count) =>
    count === 1 ? stop.abort(new Error("Interrupted.")) : process.exit(EXIT.interrupted),
  );
  return stop.signal;
}
