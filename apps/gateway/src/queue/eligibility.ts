import type { Restriction } from "@capstan/protocol";
import type { Clock } from "../objects/clock.ts";
import type { Bench } from "./bench.ts";
import type { Slot } from "./matching.ts";
import type { OnlineSlot, Roster } from "./roster.ts";

export interface Candidate extends OnlineSlot {
  restriction: Restriction | undefined;
}

/** A provider at its cap is only busy, and stays on the market. */
export const isForHire = ({ slot, restriction }: Candidate): boolean =>
  !slot.private && (restriction === undefined || restriction.code === "capped");

/** Which slots may take other organizations' jobs. Any slot may take its own organization's. */
export class Eligibility {
  readonly #clock: Clock;
  readonly #roster: Roster;
  readonly #bench: Bench;

  constructor(clock: Clock, roster: Roster, bench: Bench) {
    this.#clock = clock;
    this.#roster = roster;
    this.#bench = bench;
  }

  restrictionOf(slot: Slot, nowMs = this.#clock.nowMs()): Restriction | undefined {
    if (slot.private) return undefined;
    const { standing, reason, maxJobs } = slot.permit;
    if (standing === "suspended") {
      const message = `The operator has suspended this provider${reason ? `: ${reason}` : "."}`;
      return { code: standing, message, until: null };
    }
    if (standing === "pending")
      return { code: standing, message: "This provider awaits the operator's approval.", until: null };
    const benched = this.#bench.restrictionOf(slot, nowMs);
    if (benched || maxJobs === null || this.#roster.hiredJobs(slot.provider) < maxJobs) return benched;
    const message = `A new provider may run ${maxJobs} jobs at once. GET /v1/provider shows what earns trust.`;
    return { code: "capped", message, until: null };
  }

  takesStrangers(slot: Slot): boolean {
    return !slot.private && this.restrictionOf(slot) === undefined;
  }

  candidates(): Candidate[] {
    const nowMs = this.#clock.nowMs();
    return this.#roster
      .online(nowMs)
      .map(({ slot, busy }) => ({ slot, busy, restriction: this.restrictionOf(slot, nowMs) }));
  }
}
