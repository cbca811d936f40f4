import { type LogFields, logEvent, logFailure } from "../log.ts";
import { type Alarm, FAILURE_PAUSE_MS } from "../objects/alarm.ts";
import type { Clock } from "../objects/clock.ts";
import { migrate } from "../objects/database.ts";
import { DUE_BATCH, earliestDueMs } from "../objects/due.ts";
import { type Bound, bind } from "../objects/operations.ts";
import { type Couriers, Outbox } from "../objects/outbox.ts";
import type { Platform } from "../objects/platform.ts";
import { admissionOperations } from "./admission.ts";
import { customerOperations } from "./customer-management.ts";
import { meetDeadline, sweep, TABLES_WITH_DEADLINES } from "./deadlines.ts";
import { earningOperations, matureEarnings } from "./earnings.ts";
import { fallbackOperations, mayMove } from "./fallbacks.ts";
import { fileOperations } from "./files.ts";
import { fundsOperations } from "./funds.ts";
import { generationOperations, type JobView } from "./generations.ts";
import { identityOperations } from "./identity.ts";
import { invitationOperations } from "./invitations.ts";
import { isEnded } from "./job.ts";
import { dueJobs } from "./jobs.ts";
import { keyOperations } from "./key-management.ts";
import type { KeyHash } from "./keys.ts";
import { leaseOperations } from "./leases.ts";
import { memberOperations } from "./member-management.ts";
import type { Messages } from "./messages.ts";
import { oversightOperations } from "./oversight.ts";
import { billingOperations } from "./payments/billing-management.ts";
import { clawbackOperations } from "./payments/clawbacks.ts";
import { payoutOperations, payScheduled } from "./payments/payouts.ts";
import { topUpOperations } from "./payments/top-ups.ts";
import { policyOperations } from "./policy-management.ts";
import { recountOperations } from "./recount.ts";
import { Relays } from "./relays.ts";
import { reportOperations } from "./reports.ts";
import { ACCOUNT_MIGRATIONS } from "./schema.ts";
import type { AccountSettings, Scope } from "./scope.ts";
import { settlementOperations } from "./settlement.ts";
import { standingOperations } from "./standing.ts";
import { type Batch, type Cursor, streamingOperations } from "./streaming.ts";
import { Watchers } from "./watchers.ts";

const OPERATIONS = {
  ...admissionOperations,
  ...billingOperations,
  ...clawbackOperations,
  ...customerOperations,
  ...earningOperations,
  ...fallbackOperations,
  ...fileOperations,
  ...fundsOperations,
  ...generationOperations,
  ...identityOperations,
  ...keyOperations,
  ...leaseOperations,
  ...invitationOperations,
  ...memberOperations,
  ...oversightOperations,
  ...payoutOperations,
  ...policyOperations,
  ...recountOperations,
  ...reportOperations,
  ...settlementOperations,
  ...standingOperations,
  ...streamingOperations,
  ...topUpOperations,
};

export interface Watch {
  timeoutMs: number;
  /** Return as soon as the job's `version` differs from this. Without it, only the job's end counts. */
  unlike?: string;
}

export type AccountApi = Bound<typeof OPERATIONS> & {
  watchJob(caller: KeyHash, id: string, watch: Watch): Promise<JobView>;
  /** As `readStream`, but waits for something to read. */
  followStream(id: string, cursor: Cursor, timeoutMs: number): Promise<Batch>;
};

export interface AccountDependencies extends Platform {
  /** May throw. Reading it for each operation keeps a bad setting from breaking the object and its alarm. */
  settings: () => AccountSettings;
  couriers: Couriers<Messages>;
}

/** One organization's keys, money and jobs. It runs each operation as a transaction, then sends what that queued. */
export class AccountCore {
  readonly api: AccountApi;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  readonly #settings: () => AccountSettings;
  readonly #scope: Pick<Scope, "organizationId" | "db" | "outbox" | "watchers" | "relays">;

  constructor({ organizationId, db, clock, alarm, settings, couriers }: AccountDependencies) {
    migrate(db, ACCOUNT_MIGRATIONS);
    this.#clock = clock;
    this.#alarm = alarm;
    this.#settings = settings;
    const outbox = new Outbox<Messages>(db, clock, couriers, () => this.#arm());
    this.#scope = { organizationId, db, outbox, watchers: new Watchers(clock), relays: new Relays(clock) };

    const transactions = bind(OPERATIONS, (work: (scope: Scope) => unknown) => {
      const result = this.#transact(work);
      outbox.flush();
      this.#arm();
      return result;
    });
    this.api = {
      ...transactions,
      watchJob: this.#watchJob.bind(this),
      followStream: this.#followStream.bind(this),
    };
  }

  /** Never throws: after six failures the platform would stop ringing. */
  onAlarm(): void {
    this.#alarm.rang();
    let pauseMs = 0;
    const attempt = (work: (scope: Scope) => void) => {
      try {
        this.#transact(work);
      } catch (error) {
        logFailure("deadline_failed", error, { organization: this.#scope.organizationId });
        pauseMs = FAILURE_PAUSE_MS;
      }
    };
    // Each job has a transaction of its own, so one that fails holds up no other.
    attempt((scope) => {
      for (const job of dueJobs(scope, DUE_BATCH)) attempt((inner) => meetDeadline(inner, job));
    });
    for (const work of [sweep, matureEarnings, payScheduled]) attempt(work);
    this.#scope.outbox.flush();
    this.#arm(pauseMs);
  }

  #transact<Result>(work: (scope: Scope) => Result): Result {
    const lines: [string, LogFields][] = [];
    const scope: Scope = {
      ...this.#scope,
      settings: this.#settings(),
      nowMs: this.#clock.nowMs(),
      mayMove: (job, quote) => mayMove(scope, job, quote),
      log: (event, fields) => lines.push([event, { organization: scope.organizationId, ...fields }]),
    };
    const result = scope.db.transaction(() => work(scope));
    if (scope.settings.logsEvents) for (const line of lines) logEvent(...line);
    return result;
  }

  /** Runs with no `await` after the writes that need the alarm, so both are committed together. */
  #arm(pauseMs = 0): void {
    const nowMs = this.#clock.nowMs();
    const dueMs = Math.min(earliestDueMs(this.#scope.db, TABLES_WITH_DEADLINES), this.#scope.outbox.dueMs());
    this.#alarm.ringBy(Math.max(dueMs, nowMs + pauseMs), nowMs);
  }

  #watchJob(caller: KeyHash, id: string, { timeoutMs, unlike }: Watch): Promise<JobView> {
    const isNews = (view: JobView) => isEnded(view.job) || (unlike !== undefined && view.version !== unlike);
    return this.#waitOn(id, timeoutMs, () => this.api.getJob(caller, id), isNews);
  }

  #followStream(id: string, cursor: Cursor, timeoutMs: number): Promise<Batch> {
    const isNews = ({ pieces, ending }: Batch) => pieces.length > 0 || ending !== null;
    return this.#waitOn(id, timeoutMs, () => this.api.readStream(id, cursor), isNews);
  }

  async #waitOn<Reading>(
    id: string,
    timeoutMs: number,
    read: () => Reading,
    isNews: (reading: Reading) => boolean,
  ): Promise<Reading> {
    const untilMs = this.#clock.nowMs() + timeoutMs;
    for (;;) {
      const reading = read();
      const leftMs = untilMs - this.#clock.nowMs();
      if (leftMs <= 0 || isNews(reading)) return reading;
      await this.#scope.watchers.next(id, leftMs);
    }
  }
}
