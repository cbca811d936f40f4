import type { Window } from "@capstan/protocol";

export const DAY_MS = 24 * 3600_000;
const LENGTHS_MS = { second: 1000, minute: 60_000, hour: 3600_000, day: DAY_MS, week: 7 * DAY_MS };
/** Weeks start on Monday, and the Unix epoch was a Thursday. */
const FIRST_MONDAY_MS = 4 * DAY_MS;

export interface Span {
  startMs: number;
  /** This is `Infinity` for the `lifetime` window. */
  endMs: number;
}

/** Returns the calendar window, in UTC, that contains the time `atMs`. */
export function calendarWindow(window: Window, atMs: number): Span {
  if (window === "lifetime") return { startMs: 0, endMs: Infinity };
  if (window === "month") {
    const date = new Date(atMs);
    const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
    return { startMs: Date.UTC(year, month), endMs: Date.UTC(year, month + 1) };
  }
  const lengthMs = LENGTHS_MS[window];
  const startMs = atMs - ((atMs - FIRST_MONDAY_MS) % lengthMs);
  return { startMs, endMs: startMs + lengthMs };
}

export const isoTime = (timeMs: number): string => new Date(timeMs).toISOString();

/** Returns the day in UTC, such as `2026-12-31`. */
export const isoDay = (timeMs: number): string => isoTime(timeMs).slice(0, 10);

export const isoTimeOrNull = (timeMs: number | null | undefined): string | null =>
  timeMs === null || timeMs === undefined ? null : isoTime(timeMs);

export const unixSeconds = (timeMs: number): number => Math.floor(timeMs / 1000);

export type CancelTimer = () => void;

export interface Clock {
  nowMs(): number;
  after(delayMs: number, callback: () => void): CancelTimer;
}

export const systemClock: Clock = {
  nowMs: () => Date.now(),
  after(delayMs, callback) {
    const timer = setTimeout(callback, delayMs);
    return () => clearTimeout(timer);
  },
};

/** Rejects if `work` takes longer than `timeoutMs`. The work is not stopped, and may still take effect. */
export function withTimeout<Result>(clock: Clock, timeoutMs: number, work: Promise<Result>): Promise<Result> {
  return new Promise((resolve, reject) => {
    // The work is watched first, so that its failure is handled even if no timer can be set.
    const settled = work.then(resolve, reject);
    void settled.finally(clock.after(timeoutMs, () => reject(new Error(`No answer within ${timeoutMs} ms`))));
  });
}
