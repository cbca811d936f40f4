import type { Clock } from "../objects/clock.ts";
import { type Database, migrate } from "../objects/database.ts";
import { Backlog } from "./backlog.ts";
import { type ClaimJob, Dispatcher, type PollAnswer } from "./dispatcher.ts";
import { type Market, marketOf } from "./market.ts";
import type { Slot } from "./matching.ts";
import { type Outlook, outlookOf } from "./outlook.ts";
import { Roster } from "./roster.ts";
import { QUEUE_MIGRATIONS } from "./schema.ts";
import { recordTiming, speedOf } from "./speeds.ts";
import { type AgentRef, type QueueMessage, sameAgent, type Ticket } from "./ticket.ts";

export interface QueueDependencies {
  db: Database;
  clock: Clock;
  claimJob: ClaimJob;
}

/** One pool's queue. It is an index: it decides who goes next, and never what state a job is in. */
export class QueueCore {
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #backlog: Backlog;
  readonly #roster: Roster;
  readonly #dispatcher: Dispatcher;

  constructor({ db, clock, claimJob }: QueueDependencies) {
    migrate(db, QUEUE_MIGRATIONS);
    this.#db = db;
    this.#clock = clock;
    this.#backlog = new Backlog(db);
    this.#roster = new Roster(db);
    this.#dispatcher = new Dispatcher(clock, this.#backlog, this.#roster, claimJob);
  }

  poll(slot: Slot, waitMs: number): Promise<PollAnswer> {
    this.#roster.polled(slot, this.#clock.nowMs(), waitMs);
    return this.#dispatcher.park(slot, waitMs);
  }

  leave(agent: AgentRef): void {
    this.#dispatcher.dismissWhere((slot) => sameAgent(slot, agent));
    this.#roster.leave(agent);
  }

  deliver(messages: QueueMessage[]): void {
    for (const message of messages) this.#apply(message);
    // Only now, since a later message may withdraw a ticket, or dismiss the poll that would get it.
    for (const message of messages)
      if (message.type === "enqueue") this.#dispatcher.serveLineOf(message.ticket);
  }

  /** The ticket need not be in the queue: a job's may still be on its way, and a dry run has none. */
  outlook(ticket: Ticket): Outlook {
    const online = this.#roster.online(this.#clock.nowMs());
    return outlookOf(
      ticket,
      this.#backlog.countAhead(ticket),
      online,
      speedOf(this.#db, ticket.requirements.model),
    );
  }

  outlooks(tickets: Ticket[]): Outlook[] {
    return tickets.map((ticket) => this.outlook(ticket));
  }

  market(): Market {
    const nowMs = this.#clock.nowMs();
    return marketOf(this.#roster.online(nowMs), this.#backlog.lanes(), this.#roster.assignments(nowMs));
  }

  #apply(message: QueueMessage): void {
    const nowMs = this.#clock.nowMs();
    switch (message.type) {
      case "enqueue":
        this.#dispatcher.add(message.ticket);
        break;
      case "withdraw":
        this.#backlog.remove(message.jobId, message.round);
        this.#roster.vacate(message.jobId, message.round);
        break;
      case "dismiss":
        this.#dismissWhere((slot) => slot.keyId === message.keyId);
        break;
      case "occupy": {
        const { jobId, round, model } = message;
        const slot = this.#roster.slotOf(message.holder);
        if (slot) this.#roster.assign({ jobId, round, model, slot, sinceMs: nowMs });
        break;
      }
      case "vacate":
        if (message.timing) recordTiming(this.#db, message.timing);
        this.#vacate(message, nowMs);
        break;
    }
  }

  #vacate({ jobId, round, silent }: Extract<QueueMessage, { type: "vacate" }>, nowMs: number): void {
    const assignment = this.#roster.vacate(jobId, round);
    if (!assignment) return;
    const { slot: holder, sinceMs } = assignment;
    if (!silent) {
      this.#roster.finished(holder, nowMs);
      return;
    }
    // The agent's other polls from before the lease are as likely dead. One made since shows that it lives.
    this.#dismissWhere((slot, polledMs) => sameAgent(slot, holder) && polledMs <= sinceMs);
  }

  #dismissWhere(test: (slot: Slot, polledMs: number) => boolean): void {
    this.#dispatcher.dismissWhere(test);
    this.#roster.unlistWhere(test, this.#clock.nowMs());
  }
}
