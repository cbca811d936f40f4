// Most clients retry a request with no idempotency key. This module remembers recent requests, so that such a retry
// gets the job that its earlier attempt made, while a request that is sent twice on purpose gets two jobs.

import { findCharge, isEnded, type Job } from "../../jobs/job.ts";
import { nullable, numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { type Row, Table } from "../../platform/durable/table.ts";
import { authenticate, type Caller, canSee } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import type { Scope } from "../scope.ts";
import { findJob } from "./store.ts";

/** A retry is compared with at most this many of the latest requests that are the same as it. */
const COMPARED_REQUESTS = 1000;
const DELETED_REQUESTS = 500;

/** One attempt by a client to send a request. */
export interface Sending {
  /** This is different for each attempt. */
  id: string;
  /** A hash of the route, the client and what the request asks for. */
  fingerprint: string;
  /** How many attempts the client says came before this one, or null if it does not say. */
  retryCount: number | null;
  arrivedMs: number;
  /** How long a retry of this attempt may take to come. */
  keptMs: number;
}

const COLUMNS = {
  request: textColumn,
  arrivedMs: numberColumn,
  /** The `id` of the attempt that made the row. */
  id: textColumn,
  /** This is null if the attempt was refused. */
  jobId: nullable(textColumn),
  /** The earliest and the latest attempt that have been matched with the row. */
  firstId: textColumn,
  firstCount: numberColumn,
  lastId: textColumn,
  lastCount: numberColumn,
  dueMs: numberColumn,
};
type Recent = Row<typeof COLUMNS>;
const recentRequests = new Table("recent_requests", COLUMNS);
const KEYS = Object.keys(COLUMNS) as (keyof Recent)[];
const ONE_ROW = "WHERE request = ? AND arrived_ms = ? AND id = ?";

/** The customer comes first, so that its rows can be found when it is erased. */
const toRequestKey = ({ customer, key, token }: Caller, { fingerprint }: Sending): string =>
  `${customer?.id ?? ""}/${token?.id ?? key.id}/${fingerprint}`;

/** Reads the caller's requests that are the same as this one and arrived since `sinceMs`, latest first. */
function readRecent({ db, nowMs }: Scope, caller: Caller, sending: Sending, sinceMs = 0): Recent[] {
  const clause = `WHERE request = ? AND arrived_ms >= ? ORDER BY arrived_ms DESC LIMIT ${COMPARED_REQUESTS}`;
  return recentRequests
    .all(db, KEYS, clause, toRequestKey(caller, sending), sinceMs)
    .filter(({ dueMs }) => dueMs > nowMs);
}

const update = ({ db }: Scope, row: Recent, changes: Partial<Recent>): void =>
  recentRequests.update(db, changes, ONE_ROW, row.request, row.arrivedMs, row.id);

const findRefusal = (rows: Recent[], { retryCount }: Sending): Recent | undefined =>
  rows.find(({ jobId, lastCount }) => jobId === null && lastCount + 1 === retryCount);

/** Whether a retry is better served by this job than by a new one. A job that ended with no charge can be run again. */
function isWorthResuming(job: Job | undefined): job is Job {
  if (!job || job.deleted) return false;
  return !isEnded(job) || findCharge(job) !== undefined;
}

/** Records what an attempt led to: a job, or a refusal that the client will retry. */
export function recordSending(scope: Scope, caller: Caller, sending: Sending, jobId: string | null): void {
  const { id, arrivedMs, retryCount, keptMs } = sending;
  const refusal = retryCount ? findRefusal(readRecent(scope, caller, sending), sending) : undefined;
  if (refusal) recentRequests.delete(scope.db, ONE_ROW, refusal.request, refusal.arrivedMs, refusal.id);
  recentRequests.replace(scope.db, {
    request: toRequestKey(caller, sending),
    arrivedMs,
    id,
    jobId,
    firstId: id,
    firstCount: refusal?.firstCount ?? retryCount ?? 0,
    lastId: id,
    lastCount: retryCount ?? 0,
    dueMs: scope.nowMs + keptMs,
  });
}

/**
 * Returns the id of the job that another attempt at this request made, and records that this attempt has it.
 * `knownJobId` is the job that the request's idempotency key names, which no other job may replace.
 */
export function claimEarlierJob(
  scope: Scope,
  caller: Caller,
  sending: Sending,
  knownJobId?: string,
): string | undefined {
  const { id, retryCount, arrivedMs, keptMs } = sending;
  const recent = readRecent(scope, caller, sending, retryCount === 0 ? arrivedMs : 0);
  const made = recent.filter(({ jobId }) => jobId !== null && jobId === (knownJobId ?? jobId));
  // The Worker may send its own call twice.
  const own = made.find(({ firstId, lastId }) => id === firstId || id === lastId);
  if (own) return own.jobId ?? undefined;
  // An attempt that was refused made no job, so any job here belongs to another call.
  if (knownJobId === undefined && findRefusal(recent, sending)) return undefined;

  // A client that counts nothing has a row only if it disconnected, and one retry may take that row.
  const count = retryCount ?? 1;
  const isResumable = ({ jobId }: Recent) => isWorthResuming(findJob(scope, jobId ?? ""));
  const earlier = made.find((row) => row.lastCount < count && isResumable(row));
  if (earlier) {
    update(scope, earlier, { lastId: id, lastCount: count, dueMs: scope.nowMs + keptMs });
    scope.streams.paused.delete(earlier.jobId ?? "");
    return earlier.jobId ?? undefined;
  }
  // An attempt whose admission is slow can be overtaken by its own retry.
  const later = made.find((row) => row.firstCount > count && row.arrivedMs > arrivedMs);
  if (later) update(scope, later, { firstId: id, firstCount: count });
  return later?.jobId ?? undefined;
}

/** Whether a later attempt now waits for this job, so that the given attempt must not end it. */
export const wasRetried = (scope: Scope, caller: Caller, sending: Sending | undefined, id: string): boolean =>
  sending !== undefined &&
  sending.retryCount !== null &&
  readRecent(scope, caller, sending).some(({ jobId, lastId }) => jobId === id && lastId !== sending.id);

/** Deletes a batch of the rows that meet `condition`. Returns whether more may be left. */
function deleteBatch({ db }: Scope, condition: string, ...values: (string | number)[]): boolean {
  const sql = `DELETE FROM recent_requests WHERE (request, arrived_ms, id) IN
    (SELECT request, arrived_ms, id FROM recent_requests WHERE ${condition} LIMIT ${DELETED_REQUESTS}) RETURNING 1`;
  return db.all(sql, ...values).length === DELETED_REQUESTS;
}

export const removeExpiredRequests = (scope: Scope): boolean =>
  deleteBatch(scope, "due_ms <= ?", scope.nowMs);

export const eraseRecentRequests = (scope: Scope, customer: string): boolean =>
  deleteBatch(scope, "request >= ? AND request < ?", `${customer}/`, `${customer}/~`);

export const retryOperations = {
  /** Records that an attempt was refused, so that its retry is not given the job of an equal request. */
  recordRefusal(scope: Scope, hash: KeyHash, sending: Sending): void {
    recordSending(scope, authenticate(scope, hash), sending, null);
  },

  /** Records that a client disconnected before it was told of its job. The next equal request gets that job. */
  recordDisconnect(scope: Scope, hash: KeyHash, sending: Sending, jobId: string): void {
    recordSending(scope, authenticate(scope, hash), sending, jobId);
  },

  /**
   * Stops accepting a stream's tokens while its reader may yet retry, so that the buyer is not charged for more.
   * Returns false if no retry could read the stream from its start.
   */
  pauseStream(scope: Scope, hash: KeyHash, sending: Sending, id: string): boolean {
    const caller = authenticate(scope, hash);
    const job = findJob(scope, id);
    if (!job?.replayable || isEnded(job) || !canSee(caller, job)) return false;
    if (scope.streams.find(id)?.isReplayable === false || wasRetried(scope, caller, sending, id))
      return false;
    scope.streams.paused.add(id);
    return true;
  },
};
