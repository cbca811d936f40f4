import type { CancelTimer, Clock } from "../objects/clock.ts";
import type { Tally } from "../text/tally.ts";
import { isIn, type Job, type JobIn } from "./job.ts";
import { Relay } from "./relay.ts";

/** How long an ended job's last chunks wait for their reader. */
const LINGER_MS = 20_000;

/** The streams that are under way. No token is ever written to a row. */
export class Relays {
  readonly #clock: Clock;
  readonly #relays = new Map<string, Relay>();
  readonly #timers = new Map<string, CancelTimer>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  find(jobId: string): Relay | undefined {
    return this.#relays.get(jobId);
  }

  open({ id }: JobIn<"running">): Relay {
    const relay = this.#relays.get(id) ?? new Relay(this.#clock.nowMs());
    this.#relays.set(id, relay);
    return relay;
  }

  /** What a job's buyer has been given, if anything. */
  sentOf({ id }: Job): Tally | undefined {
    const sent = this.#relays.get(id)?.sent;
    return sent && sent.bytes > 0 ? sent : undefined;
  }

  changed(job: Job): void {
    if (!this.#relays.has(job.id) || isIn(job, "running")) return;
    const lingers = isIn(job, "completed") && !job.deleted && job.order.stream === "attached";
    if (!lingers) this.close(job.id);
    else if (!this.#timers.has(job.id))
      this.#timers.set(
        job.id,
        this.#clock.after(LINGER_MS, () => this.close(job.id)),
      );
  }

  close(jobId: string): void {
    this.#timers.get(jobId)?.();
    this.#timers.delete(jobId);
    this.#relays.delete(jobId);
  }
}
