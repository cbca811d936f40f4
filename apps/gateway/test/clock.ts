import { setImmediate } from "node:timers/promises";

/** Time moves only when a test says so, and each timer fires at its own instant. */
export class FakeClock {
  #nowMs = Date.parse("2026-01-01T00:00:00Z");
  readonly timers = new Set<{ atMs: number; callback: () => void }>();

  nowMs() {
    return this.#nowMs;
  }

  after(delayMs: number, callback: () => void) {
    const timer = { atMs: this.#nowMs + delayMs, callback };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  /** Also lets every message in flight arrive. */
  async advance(byMs = 0) {
    const untilMs = this.#nowMs + byMs;
    for (;;) {
      await setImmediate();
      const [next] = [...this.timers].filter(({ atMs }) => atMs <= untilMs).sort((a, b) => a.atMs - b.atMs);
      if (!next) break;
      this.timers.delete(next);
      this.#nowMs = Math.max(this.#nowMs, next.atMs);
      next.callback();
    }
    this.#nowMs = untilMs;
  }

  /** Time passes with nothing running, as in an outage. Timers fire late. */
  skip(byMs: number) {
    this.#nowMs += byMs;
  }
}
