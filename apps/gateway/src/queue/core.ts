import type { Price } from "@capstan/catalog";
import type { Redirection } from "../account/fallbacks.ts";
import { logFailure } from "../log.ts";
import type { Clock } from "../objects/clock.ts";
import { type Database, migrate } from "../objects/database.ts";
import { Backlog } from "./backlog.ts";
import { Bench } from "./bench.ts";
import { type ClaimJob, Dispatcher, type PollAnswer } from "./dispatcher.ts";
import { Eligibility } from "./eligibility.ts";
import { type Fleet, fleetOf } from "./fleet.ts";
import { type Postmark, unseen } from "./inbox.ts";
import { lowestAsksFor, type Market, marketOf } from "./market.ts";
import type { Slot } from "./matching.ts";
import { type Outlook, outlookOf } from "./outlook.ts";
import { Records, type Tally } from "./records.ts";
import { Roster } from "./roster.ts";
import { QUEUE_MIGRATIONS } from "./schema.ts";
import {
  type AgentRef,
  type Conduct,
  type Holding,
  type QueueMessage,
  sameAgent,
  type Ticket,
} from "./ticket.ts";

const KNOWN_MESSAGES: Record<QueueMessage["type"], true> = {
  enqueue: true,
  review: true,
  withdraw: true,
  dismiss: true,
  restand: true,
  occupy: true,
  vacate: true,
  overrule: true,
};

export interface QueueDependencies {
  db: Database;
  clock: Clock;
  claimJob: ClaimJob;
  /** Suggests fallbacks to a job's `Account`. If the call is lost, the job's next review makes up for it. */
  redirectJob(buyer: string, redirection: Redirection): Promise<void>;
}

/** One pool's queue. It is an index: it decides who goes next, and never what state a job is in. */
export class QueueCore {
  readonly #db: Database;
  readonly #clock: Clock;
  readonly #backlog: Backlog;
  readonly #roster: Roster;
  readonly #records: Records;
  readonly #bench: Bench;
  readonly #eligibility: Eligibility;
  readonly #dispatcher: Dispatcher;
  readonly #redirectJob: QueueDependencies["redirectJob"];

  constructor({ db, clock, claimJob, redirectJob }: QueueDependencies) {
    migrate(db, QUEUE_MIGRATIONS);
    this.#db = db;
    this.#clock = clock;
    this.#redirectJob = redirectJob;
    this.#backlog = new Backlog(db);
    this.#roster = new Roster(db);
    this.#records = new Records(db);
    this.#bench = new Bench(db);
    this.#eligibility = new Eligibility(clock, this.#roster, this.#bench);
    this.#dispatcher = new Dispatcher({
      clock,
      claimJob,
      backlog: this.#backlog,
      roster: this.#roster,
      records: this.#records,
      eligibility: this.#eligibility,
    });
  }

  poll(slot: Slot, waitMs: number): Promise<PollAnswer> {
    const nowMs = this.#clock.nowMs();
    const restriction = this.#eligibility.restrictionOf(slot);
    // A cap comes and goes with every job, and is not news.
    const news = restriction?.code === "capped" ? undefined : restriction?.message;
    const isTold = this.#roster.polled(slot, nowMs, waitMs, news);
    const untilLiftedMs = restriction?.until ? Date.parse(restriction.until) - nowMs : Infinity;
    return this.#dispatcher.park(slot, isTold ? Math.min(waitMs, untilLiftedMs) : 0);
  }

  leave(agent: AgentRef): void {
    this.#dispatcher.dismissWhere((slot) => sameAgent(slot, agent));
    this.#roster.leave(agent);
  }

  deliver(batch: QueueMessage[], postmark: Postmark): void {
    // From an account that has been upgraded first. Failing has it send the batch again later.
    const strange = batch.find(({ type }) => !Object.hasOwn(KNOWN_MESSAGES, type));
    if (strange) throw new Error(`This version has no message ${strange.type}`);
    const messages = unseen(this.#db, batch, postmark, this.#clock.nowMs());
    const freed = new Set<string>();
    for (const message of messages) this.#apply(message, freed);
    // Only now, since a later message may withdraw a ticket, or dismiss the poll that would get it.
    for (const message of messages) {
      if (message.type === "enqueue") this.#dispatcher.serveLineOf(message.ticket);
      if ("ticket" in message) this.#considerFallbacks(message.ticket, message.type === "review");
    }
    if (freed.size > 0) this.#dispatcher.serveWhere((slot) => freed.has(slot.provider));
  }

  /** The ticket need not be in the queue: a job's may still be on its way, and a dry run has none. */
  outlook(ticket: Ticket): Outlook {
    return outlookOf(ticket, this.#backlog.countAhead(ticket), this.#eligibility.candidates(), this.#records);
  }

  outlooks(tickets: Ticket[]): Outlook[] {
    return tickets.map((ticket) => this.outlook(ticket));
  }

  market(): Market {
    return marketOf({
      candidates: this.#eligibility.candidates(),
      lanes: [...this.#backlog.lanes()],
      assignments: this.#roster.assignments(this.#clock.nowMs()),
      records: this.#records,
    });
  }

  lowestAsks(buyer: string): Map<string, Price> {
    return lowestAsksFor(buyer, this.#eligibility.candidates());
  }

  fleet(provider: string): Fleet {
    const isOwn = ({ slot }: { slot: Slot }) => slot.provider === provider;
    const assignments = this.#roster.assignments(this.#clock.nowMs()).filter(isOwn);
    return fleetOf(
      this.#eligibility.candidates().filter(isOwn),
      assignments,
      this.#records.ofProvider(provider),
      (slot) => this.#dispatcher.skippedBy(slot),
    );
  }

  tallies(): Tally[] {
    return this.#records.tallies();
  }

  /** A job moves at once when nobody serves its model, and when overdue to a model that would start it sooner. */
  #considerFallbacks(ticket: Ticket, overdue: boolean): void {
    if (ticket.fallbacks.length === 0) return;
    const { startsInMs } = this.outlook(ticket);
    if (startsInMs !== Infinity && !overdue) return;
    const models = ticket.fallbacks
      .filter(
        (requirements) => this.outlook({ ...ticket, requirements }).startsInMs < Math.max(1, startsInMs),
      )
      .map(({ model }) => model);
    if (models.length === 0) return;
    const { buyer, jobId, round } = ticket;
    const why = startsInMs === Infinity ? "no_provider" : "not_started";
    this.#redirectJob(buyer, { jobId, round, models, why }).catch((error) =>
      logFailure("redirect_failed", error, { job: jobId }),
    );
  }

  /** Adds to `freed` each provider that may be able to take more than before. */
  #apply(message: QueueMessage, freed: Set<string>): void {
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
      case "restand":
        this.#dismissWhere((slot) => slot.provider === message.provider);
        break;
      case "occupy": {
        const { jobId, round, model, own } = message;
        const slot = this.#roster.slotOf(message.holder);
        if (slot) this.#roster.assign({ jobId, round, model, own, slot, sinceMs: nowMs });
        this.#records.pardon(message);
        this.#bench.pardon(message);
        break;
      }
      case "vacate":
        this.#vacate(message, freed);
        break;
      case "overrule":
        this.#records.overrule(message);
        this.#judge(message, "overruled");
        break;
    }
  }

  #vacate(
    { jobId, round, silent, conduct }: Extract<QueueMessage, { type: "vacate" }>,
    freed: Set<string>,
  ): void {
    const nowMs = this.#clock.nowMs();
    // The ticket is still here if the reply to its claim was lost.
    this.#backlog.remove(jobId, round);
    // A repeat finds no assignment, so nothing is counted twice.
    const assignment = this.#roster.vacate(jobId, round);
    if (!assignment) return;
    const { slot: holder, model, own, sinceMs } = assignment;
    this.#records.add({ jobId, round, holder, model }, own, conduct);
    if (!own) this.#judge({ jobId, round, holder, model }, conduct.verdict);
    if (holder.permit.maxJobs !== null) freed.add(holder.provider);

    if (silent) {
      // The agent's other polls from before the lease are as likely dead. One made since shows that it lives.
      this.#dismissWhere((slot, polledMs) => sameAgent(slot, holder) && polledMs <= sinceMs);
    } else if (!assignment.left) {
      this.#roster.finished(holder, nowMs);
    }
  }

  #judge(holding: Holding, verdict: Conduct["verdict"] | "overruled"): void {
    const nowMs = this.#clock.nowMs();
    const { holder } = holding;
    this.#bench.note(holding, verdict, nowMs);
    // Parked polls that this has benched end now, so that their agents hear why.
    if (this.#bench.restrictionOf(holder, nowMs))
      this.#dispatcher.dismissWhere(
        (slot) =>
          slot.provider === holder.provider && this.#eligibility.restrictionOf(slot)?.code === "benched",
      );
  }

  #dismissWhere(test: (slot: Slot, polledMs: number) => boolean): void {
    this.#dispatcher.dismissWhere(test);
    this.#roster.unlistWhere(test, this.#clock.nowMs());
  }
}
