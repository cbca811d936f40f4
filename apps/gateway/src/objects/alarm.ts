/** Keeps a deadline that never clears from becoming a billed hot loop. */
const MIN_DELAY_MS = 10;

/** How long to leave the alarm after work has failed, for the same reason. */
export const FAILURE_PAUSE_MS = 5000;

/** An object's one alarm. Each `setAlarm` is a billed write, so it only ever moves earlier; ringing early is harmless. */
export class Alarm {
  readonly #set: (atMs: number) => void;
  #armedMs: number;

  constructor(armedMs: number | null, set: (atMs: number) => void) {
    this.#armedMs = armedMs ?? Infinity;
    this.#set = set;
  }

  /** `Infinity` asks for nothing. */
  ringBy(dueMs: number, nowMs: number): void {
    const atMs = Math.max(dueMs, nowMs + MIN_DELAY_MS);
    if (atMs >= this.#armedMs) return;
    this.#armedMs = atMs;
    this.#set(atMs);
  }

  rang(): void {
    this.#armedMs = Infinity;
  }
}
