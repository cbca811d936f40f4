import { MAX_INSPECTION_WAIT_MS } from "../jobs/delivery.ts";
import { isEnded } from "../jobs/job.ts";
import type { RestoreTerms } from "../platform/backup/object-store.ts";
import { type Alarm, FAILURE_PAUSE_MS } from "../platform/durable/alarm.ts";
import { migrate } from "../platform/durable/database.ts";
import { DUE_BATCH, earliestDueMs, listDueTables } from "../platform/durable/deadlines.ts";
import { type BoundOperations, bindOperations } from "../platform/durable/operations.ts";
import { Outbox, type OutboxHandlers } from "../platform/durable/outbox.ts";
import { secureRandom } from "../platform/ids.ts";
import { type LogFields, logEvent, logFailure } from "../platform/log.ts";
import type { ObjectPlatform } from "../platform/stored-object.ts";
import type { Clock } from "../platform/time.ts";
import type { LeaseRef } from "../queue/messages.ts";
import { QueueMapCopy } from "../queue-map/copy.ts";
import type { KeyHash } from "./access/key-store.ts";
import { applyMessagePause } from "./backup/pause.ts";
import { markRestored } from "./backup/restore.ts";
import { applyDeadline, DUE_WORK, TABLES_WITH_DEADLINES } from "./deadlines.ts";
import { createHistoryApi, type HistoryApi, type HistoryStores, startDueUpkeep } from "./history/history.ts";
import type { JobView } from "./jobs/buyer.ts";
import { mayMove } from "./jobs/fallbacks.ts";
import type { Receipt } from "./jobs/settle.ts";
import { readDueJobs } from "./jobs/store.ts";
import type { StreamBatch, StreamCursor } from "./jobs/stream.ts";
import { endSuspendedJobs } from "./jobs/suspension.ts";
import { StreamBuffers } from "./live/streams.ts";
import { Watchers } from "./live/watchers.ts";
import type { Messages } from "./messages.ts";
import { isFunded } from "./money/funds.ts";
import { ACCOUNT_OPERATIONS } from "./operations.ts";
import { hasSuspendedJobs } from "./profile.ts";
import { ACCOUNT_MIGRATIONS } from "./schema.ts";
import type { AccountSettings, Scope, Transact } from "./scope.ts";

export interface Watch {
  timeoutMs: number;
  /**
   * The wait ends as soon as the job's `version` differs from this.
   * If it is left out, the wait ends only with the job.
   */
  unlike?: string;
}

type Operations = Omit<BoundOperations<typeof ACCOUNT_OPERATIONS>, keyof HistoryApi> & HistoryApi;

export type AccountApi = Operations & {
  /** Returns the job once it has ended or changed as `watch` asks, or when the timeout passes. */
  watchJob(caller: KeyHash, id: string, watch: Watch): Promise<JobView>;
  /** Reads a stream as `readStream` does, but waits up to `timeoutMs` for something to read. */
  followStream(id: string, cursor: StreamCursor, timeoutMs: number): Promise<StreamBatch>;
  /** Returns the receipt for a result as `readReceipt` does, but waits for an inspection to end. */
  awaitReceipt(lease: LeaseRef): Promise<Receipt>;
};

export interface AccountDependencies extends ObjectPlatform {
  /**
   * Reads the settings, and may throw. It is called for each operation and not at start-up, so that a bad
   * setting cannot break the object and its alarm.
   */
  settings: () => AccountSettings;
  outboxHandlers: OutboxHandlers<Messages>;
  history: HistoryStores;
  /** The source of the draws for inspections. A test can replace it to repeat a run. */
  random?: () => number;
}

/**
 * The logic of an `Account`, which holds one organization's keys, money and jobs.
 * It runs each operation as a transaction, and then sends the messages that the operation put in the outbox.
 */
export class AccountCore {
  readonly api: AccountApi;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  readonly #settings: () => AccountSettings;
  readonly #startUpkeep: (scope: Scope) => void;
  readonly #scope: Pick<
    Scope,
    "organizationId" | "db" | "outbox" | "queueMap" | "watchers" | "streams" | "random"
  >;

  constructor({
    organizationId,
    db,
    clock,
    alarm,
    settings,
    outboxHandlers,
    history,
    random = secureRandom,
  }: AccountDependencies) {
    migrate(db, ACCOUNT_MIGRATIONS);
    this.#clock = clock;
    this.#alarm = alarm;
    this.#settings = settings;
    const outbox = new Outbox<Messages>(db, clock, outboxHandlers, () => this.#scheduleAlarm());
    applyMessagePause({ db, outbox });
    this.#scope = {
      organizationId,
      db,
      outbox,
      queueMap: new QueueMapCopy(db),
      watchers: new Watchers(clock),
      streams: new StreamBuffers(clock),
      random,
    };

    const transact: Transact = (work) => {
      const result = this.#transact(work);
      outbox.flush();
      this.#scheduleAlarm();
      return result;
    };
    const transactions = bindOperations(ACCOUNT_OPERATIONS, transact<unknown>);
    this.#startUpkeep = (scope) => startDueUpkeep(scope, transact, history);
    this.api = {
      ...transactions,
      ...createHistoryApi(transact, history, transactions),
      watchJob: this.#watchJob.bind(this),
      followStream: this.#followStream.bind(this),
      awaitReceipt: this.#awaitReceipt.bind(this),
    };
  }

  /**
   * Does the work that is due.
   * It never throws, because Cloudflare stops retrying an alarm after six failures.
   */
  onAlarm(): void {
    this.#alarm.markFired();
    let pauseMs = 0;
    const tryTransaction = (work: (scope: Scope) => void) => {
      try {
        this.#transact(work);
      } catch (error) {
        logFailure("deadline_failed", error, { organization: this.#scope.organizationId });
        pauseMs = FAILURE_PAUSE_MS;
      }
    };
    // Each job has its own transaction, so a job that fails does not block the others.
    tryTransaction((scope) => {
      for (const job of readDueJobs(scope, DUE_BATCH)) tryTransaction((inner) => applyDeadline(inner, job));
    });
    tryTransaction(endSuspendedJobs);
    for (const table of listDueTables(this.#scope.db, Object.keys(DUE_WORK), this.#clock.nowMs()))
      tryTransaction((scope) => DUE_WORK[table]?.(scope));
    tryTransaction(this.#startUpkeep);
    this.#scope.outbox.flush();
    this.#scheduleAlarm(pauseMs);
  }

  onRestored(terms: RestoreTerms): void {
    this.#transact((scope) => markRestored(scope, terms));
    this.#scheduleAlarm();
  }

  #transact<Result>(work: (scope: Scope) => Result): Result {
    const logLines: [string, LogFields][] = [];
    const scope: Scope = {
      ...this.#scope,
      settings: this.#settings(),
      nowMs: this.#clock.nowMs(),
      mayMove: (job, quote) => mayMove(scope, job, quote),
      sentTokens: (job) => scope.streams.sentTokens(job),
      isFunded: () => isFunded(scope),
      log: (event, fields) => logLines.push([event, { organization: scope.organizationId, ...fields }]),
    };
    const result = scope.db.transaction(() => work(scope));
    if (scope.settings.logsEvents) for (const line of logLines) logEvent(...line);
    return result;
  }

  /**
   * Sets the alarm for the earliest deadline.
   * No `await` may come between this and the writes that need the alarm, so that both are committed together.
   */
  #scheduleAlarm(pauseMs = 0): void {
    const nowMs = this.#clock.nowMs();
    const dueMs = hasSuspendedJobs(this.#scope)
      ? nowMs
      : Math.min(earliestDueMs(this.#scope.db, TABLES_WITH_DEADLINES), this.#scope.outbox.dueMs());
    this.#alarm.fireBy(Math.max(dueMs, nowMs + pauseMs), nowMs);
  }

  #watchJob(caller: KeyHash, id: string, { timeoutMs, unlike }: Watch): Promise<JobView> {
    const isReady = (view: JobView) => isEnded(view.job) || (unlike !== undefined && view.version !== unlike);
    return this.#waitUntilReady(id, timeoutMs, () => this.api.getJob(caller, id), isReady);
  }

  #followStream(id: string, cursor: StreamCursor, timeoutMs: number): Promise<StreamBatch> {
    const isReady = ({ pieces, ending }: StreamBatch) => pieces.length > 0 || ending !== null;
    return this.#waitUntilReady(id, timeoutMs, () => this.api.readStream(id, cursor), isReady);
  }

  #awaitReceipt(lease: LeaseRef): Promise<Receipt> {
    const isReady = ({ status }: Receipt) => status !== "inspecting";
    return this.#waitUntilReady(
      lease.jobId,
      MAX_INSPECTION_WAIT_MS,
      () => this.api.readReceipt(lease),
      isReady,
    );
  }

  /** Calls `read` each time that the job may have changed, until the result is ready or the time is up. */
  async #waitUntilReady<Reading>(
    id: string,
    timeoutMs: number,
    read: () => Reading,
    isReady: (reading: Reading) => boolean,
  ): Promise<Reading> {
    const untilMs = this.#clock.nowMs() + timeoutMs;
    for (;;) {
      const reading = read();
      const leftMs = untilMs - this.#clock.nowMs();
      if (leftMs <= 0 || isReady(reading)) return reading;
      await this.#scope.watchers.next(id, leftMs);
    }
  }
}
