/** A client that polls gets at most one answer about a request in this time, unless the request ends. */
export const POLL_INTERVAL_MS = 2000;
const MAX_POLLERS = 4096;

/**
 * Remembers when each poller may next be answered. Python's client polls ten times a second, and the operator pays for
 * every request. A client keeps its connection open and so reaches the same isolate, whose memory is therefore enough.
 */
export class PollPacer {
  readonly #answeredMs = new Map<string, number>();

  has(poller: string): boolean {
    return this.#answeredMs.has(poller);
  }

  /** Counts a poll, and returns how long to hold its answer. A first or an occasional poll is not held. */
  holdMs(poller: string, nowMs: number): number {
    const nextMs = (this.#answeredMs.get(poller) ?? -Infinity) + POLL_INTERVAL_MS;
    const holdMs = Math.min(POLL_INTERVAL_MS, Math.max(0, nextMs - nowMs));
    // A map lists its keys in the order of insertion, so the first is the poller that has been quiet for longest.
    this.#answeredMs.delete(poller);
    const [quietest] = this.#answeredMs.keys();
    if (quietest !== undefined && this.#answeredMs.size >= MAX_POLLERS) this.#answeredMs.delete(quietest);
    this.#answeredMs.set(poller, nowMs + holdMs);
    return holdMs;
  }
}
