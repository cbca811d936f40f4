import type { Database } from "../platform/durable/database.ts";
import type { Clock } from "../platform/time.ts";
import type { InspectionTasks } from "./inspection/tasks.ts";
import type { Backlog } from "./matching/backlog.ts";
import type { Dispatcher } from "./matching/dispatcher.ts";
import {
  type AttemptRef,
  type BatchSerials,
  dropSeenMessages,
  type LeaseOutcome,
  type PollEnding,
  type QueueMessage,
} from "./messages.ts";
import type { Placement } from "./moves/placement.ts";
import type { Cooldowns } from "./providers/cooldowns.ts";
import type { Eligibility } from "./providers/eligibility.ts";
import type { AttemptHistory } from "./providers/history.ts";
import type { Roster } from "./providers/roster.ts";
import { type Slot, sameAgent } from "./providers/slot.ts";
import type { Stalls } from "./providers/stalls.ts";
import type { StrikeReason } from "./providers/strikes.ts";
import type { Ticket } from "./ticket.ts";

const JUST_CLAIMED_MS = 60_000;

const MESSAGE_TYPES: Record<QueueMessage["type"], true> = {
  enqueue: true,
  review: true,
  withdraw: true,
  dismiss: true,
  restand: true,
  occupy: true,
  vacate: true,
  overrule: true,
  pardon: true,
  revoke_pardon: true,
  inspect: true,
  inspected: true,
};

interface InboxParts {
  db: Database;
  clock: Clock;
  backlog: Backlog;
  roster: Roster;
  history: AttemptHistory;
  cooldowns: Cooldowns;
  stalls: Stalls;
  eligibility: Eligibility;
  tasks: InspectionTasks;
  dispatcher: Dispatcher;
  placement: Placement;
}

/** Applies the accounts' messages to a queue. It matches no jobs. */
export class Inbox {
  readonly #parts: InboxParts;

  constructor(parts: InboxParts) {
    this.#parts = parts;
  }

  /**
   * Applies the messages that have not been seen before. Returns them, with the providers that may now take a job that they
   * could not before. If one throws, none is applied or marked as seen, so the sender's next try brings them all again.
   */
  apply(batch: QueueMessage[], batchSerials: BatchSerials): { messages: QueueMessage[]; freed: Set<string> } {
    // An unknown message comes from an `Account` that was upgraded before this queue.
    // Throwing makes it send the batch again later.
    const unknownMessage = batch.find(({ type }) => !Object.hasOwn(MESSAGE_TYPES, type));
    if (unknownMessage) throw new Error(`This version has no message ${unknownMessage.type}`);
    const freed = new Set<string>();
    const { db, clock, backlog, roster, history, cooldowns } = this.#parts;
    try {
      return db.transaction(() => {
        const messages = dropSeenMessages(db, batch, batchSerials, clock.nowMs());
        for (const message of messages) this.#applyOne(message, freed);
        return { messages, freed };
      });
    } catch (error) {
      // A rollback does not reach the copies in memory.
      for (const part of [backlog, roster, history, cooldowns]) part.reload();
      throw error;
    }
  }

  #applyOne(message: QueueMessage, freed: Set<string>): void {
    const nowMs = this.#parts.clock.nowMs();
    switch (message.type) {
      case "enqueue":
        if (!message.resent || !this.#wasJustClaimed(message.ticket))
          this.#parts.dispatcher.add(message.ticket);
        break;
      case "withdraw":
        this.#parts.backlog.remove(message.jobId, message.round);
        this.#parts.roster.vacate(message.jobId, message.round);
        break;
      case "dismiss":
      case "restand":
        this.endPolls(message);
        break;
      case "occupy":
        this.#parts.roster.occupy(message, nowMs);
        if (message.isUnbroken) break;
        this.#parts.history.removeFailure(message);
        this.#parts.cooldowns.removeStrike(message);
        break;
      case "vacate":
        this.#vacate(message, freed);
        break;
      case "overrule":
        this.#parts.history.overrule(message);
        this.#strike(message, "overruled");
        break;
      case "pardon":
        this.#parts.history.removeFailure(message);
        this.#parts.cooldowns.pardon(message);
        freed.add(message.holder.provider);
        break;
      case "revoke_pardon":
        this.#parts.history.restoreFailure(message);
        this.#strike(message, "failed");
        break;
      case "inspect":
        this.#parts.tasks.add(message.task, message.createdMs);
        break;
      case "inspected":
        this.#parts.tasks.remove(message.id);
        break;
    }
  }

  endPolls(ending: PollEnding): void {
    const isAffected = (slot: Slot) =>
      ending.type === "dismiss" ? slot.keyId === ending.keyId : slot.provider === ending.provider;
    // In a rebuild the standing has probably not changed, so the slots stay listed until they poll again.
    if ("resent" in ending) this.#parts.dispatcher.dismissWhere(isAffected);
    else this.#dismissWhere(isAffected);
  }

  /** Tests whether a ticket's job was given out while the ticket was on its way here. */
  #wasJustClaimed({ jobId, round }: Ticket): boolean {
    const assignment = this.#parts.roster.findAssignment(jobId);
    return assignment?.round === round && assignment.sinceMs + JUST_CLAIMED_MS > this.#parts.clock.nowMs();
  }

  #vacate(
    { jobId, round, buyer, silent, conduct }: Extract<QueueMessage, { type: "vacate" }>,
    freed: Set<string>,
  ): void {
    const nowMs = this.#parts.clock.nowMs();
    // The ticket is still here if the reply to its claim was lost.
    this.#parts.backlog.remove(jobId, round);
    // A repeated message finds no assignment, so nothing is counted twice.
    const assignment = this.#parts.roster.vacate(jobId, round);
    if (!assignment) return;
    const { slot: holder, model, own, sinceMs } = assignment;
    const ref = { jobId, round, holder, model, buyer };
    if (this.#parts.placement.owns(model)) this.#parts.history.add(ref, own, conduct);
    this.#parts.stalls.ended(holder, jobId, conduct.verdict === "completed", nowMs);
    if (!own && !this.#parts.placement.isRetired) this.#updateStrikes(ref, conduct);
    if (holder.permit.maxJobs !== null) freed.add(holder.provider);

    if (silent) {
      // The agent has stopped responding, so its polls from before the lease are probably dead too.
      // A poll made since then shows that the agent is alive, and is kept.
      this.#dismissWhere((slot, polledMs) => sameAgent(slot, holder) && polledMs <= sinceMs);
    } else if (!assignment.left) {
      this.#parts.roster.finished(holder, nowMs);
    }
  }

  #updateStrikes(ref: AttemptRef, conduct: LeaseOutcome): void {
    const { verdict } = conduct;
    if (verdict === "completed") this.#parts.cooldowns.addSuccess(ref, this.#parts.clock.nowMs());
    else if (verdict === "failed")
      this.#strike(ref, conduct.overcounted ? "overcounted" : conduct.rejected ? "rejected" : verdict);
    else if (verdict === "unaccepted" || verdict === "released") this.#strike(ref, verdict);
  }

  #strike(ref: AttemptRef, reason: StrikeReason): void {
    if (this.#parts.placement.isRetired) return;
    const nowMs = this.#parts.clock.nowMs();
    const { holder } = ref;
    this.#parts.cooldowns.addStrike(ref, reason, nowMs);
    // If the provider is now in a cooldown, the affected polls end at once, so that their agents learn why.
    if (this.#parts.cooldowns.findRestriction(holder, nowMs))
      this.#parts.dispatcher.dismissWhere(
        (slot) =>
          slot.provider === holder.provider &&
          this.#parts.eligibility.findRestriction(slot)?.code === "benched",
      );
  }

  #dismissWhere(test: (slot: Slot, polledMs: number) => boolean): void {
    this.#parts.dispatcher.dismissWhere(test);
    this.#parts.roster.unlistWhere(test, this.#parts.clock.nowMs());
  }
}
