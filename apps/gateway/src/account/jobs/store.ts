import type { GenerationListQuery, OpenaiVideoListQuery } from "@capstan/protocol";
import { isIn, isKept, type Job, nextDeadlineMs, publicStatus, storedBytes } from "../../jobs/job.ts";
import { failAsSuspended } from "../../jobs/suspension.ts";
import { afterDeadline } from "../../jobs/transitions.ts";
import {
  jsonColumn,
  nullable,
  numberColumn,
  textColumn,
  withDefault,
} from "../../platform/durable/columns.ts";
import { DUE_BATCH, NEVER_MS } from "../../platform/durable/deadlines.ts";
import { queryNumber, Table } from "../../platform/durable/table.ts";
import { mapPage, type Page, toPage } from "../../platform/page.ts";
import { listUploadedInputs } from "../files/files.ts";
import { countKept, findKeepRefusal } from "../limits/kept.ts";
import { countStoredBytes } from "../limits/storage.ts";
import { hasSuspendedJobs } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { applyEffects } from "./effects.ts";

const jobTable = new Table("jobs", {
  seq: withDefault(numberColumn),
  id: textColumn,
  status: textColumn,
  kind: textColumn,
  model: textColumn,
  customer: nullable(textColumn),
  token: nullable(textColumn),
  dueMs: numberColumn,
  /** This is null if the job used no uploaded file, or if an earlier release stored it. */
  fileIds: nullable(jsonColumn<string[]>()),
  /** This is 1 if the job is kept or is to be, and otherwise null, so that other jobs stay out of its index. */
  keep: nullable(numberColumn),
  /** What the job adds to the totals of what is kept. It is null if it is not in them. */
  keptBytes: withDefault(nullable(numberColumn)),
  job: jsonColumn<Omit<Job, "seq">>(),
});

/** While this has a row, the jobs up to `lastSeq` are from before storage was counted, and are not yet in the count. */
const uncountedTable = new Table("uncounted_jobs", { lastSeq: numberColumn });

const readLastUncountedSeq = ({ db }: Scope): number => uncountedTable.first(db, ["lastSeq"])?.lastSeq ?? 0;

function countJobBytes(scope: Scope, job: Job, change: number): void {
  if (change !== 0 && job.seq > readLastUncountedSeq(scope)) countStoredBytes(scope, change);
}

const toJob = ({ job, seq }: { job: Omit<Job, "seq">; seq: number }): Job => ({ ...job, seq });

const toStoredStatus = (job: Job): string => (job.deleted ? "deleted" : publicStatus(job));

export function insertJob(scope: Scope, draft: Omit<Job, "seq">): Job {
  const unnumbered = { ...draft, seq: 0 };
  const fileIds = listUploadedInputs(scope.organizationId, draft.order);
  const row = {
    id: draft.id,
    status: toStoredStatus(unnumbered),
    kind: draft.order.work.kind,
    model: draft.order.model,
    customer: draft.customer?.id ?? null,
    token: draft.token?.id ?? null,
    dueMs: nextDeadlineMs(unnumbered),
    fileIds: fileIds.length > 0 ? fileIds : null,
    keep: draft.order.keep ? 1 : null,
    job: draft,
  };
  const job = { ...unnumbered, ...jobTable.insertReturning(scope.db, row, ["seq"]) };
  countStoredBytes(scope, storedBytes(job));
  applyEffects(scope, undefined, job);
  return job;
}

const mayCountAsKept = ({ order, overstays }: Job): boolean => order.keep !== undefined || overstays === true;

const readKeptBytes = ({ db }: Scope, { seq }: Job): number | null =>
  jobTable.first(db, ["keptBytes"], "WHERE seq = ?", seq)?.keptBytes ?? null;

/**
 * Brings the totals of what is kept up to date with a job. An output's size is known only when its job completes. If
 * there is then no room to keep it, the job is returned as an ordinary one, with a warning.
 */
function saveKeeping<After extends Job>(scope: Scope, job: After): After {
  const { keep, warnings } = job.order;
  const counts = isIn(job, "completed") && !job.deleted && mayCountAsKept(job);
  const [beforeBytes, bytes] = [readKeptBytes(scope, job), storedBytes(job)];
  const refusal = counts && keep && beforeBytes === null && findKeepRefusal(scope, job.customer, keep, bytes);
  const saved = refusal
    ? {
        ...job,
        order: { ...job.order, keep: undefined, warnings: [...warnings, `It was not kept. ${refusal}`] },
      }
    : job;
  const keptBytes = counts && !refusal ? bytes : null;
  jobTable.update(scope.db, { keep: isKept(saved) ? 1 : null, keptBytes }, "WHERE seq = ?", job.seq);
  countKept(scope, job.customer, beforeBytes, keptBytes);
  return saved;
}

/**
 * Saves a change to a job and applies its effects.
 * Every change goes through here, so no transition can forget the job's hold, its ticket or its watchers.
 */
export function saveJob<After extends Job>(scope: Scope, before: Job, changed: After): After {
  if (changed === before) return changed;
  const after = mayCountAsKept(before) || mayCountAsKept(changed) ? saveKeeping(scope, changed) : changed;
  const row = {
    status: toStoredStatus(after),
    model: after.order.model,
    dueMs: Math.min(nextDeadlineMs(after), NEVER_MS),
    job: after,
  };
  jobTable.update(scope.db, row, "WHERE seq = ?", after.seq);
  countJobBytes(scope, after, storedBytes(after) - storedBytes(before));
  applyEffects(scope, before, after);
  return after;
}

/**
 * An alarm can be a minute late, so reading a job also applies any deadline that has passed. A suspended
 * organization's waiting job is ended here too, so that it cannot be claimed before the alarm reaches it.
 */
export function findJob(scope: Scope, id: string): Job | undefined {
  const row = jobTable.first(scope.db, ["seq", "job"], "WHERE id = ?", id);
  if (!row) return undefined;
  const stored = toJob(row);
  const job = saveJob(scope, stored, afterDeadline(stored, scope));
  const isStopped = publicStatus(job) === "queued" && hasSuspendedJobs(scope);
  return isStopped ? saveJob(scope, job, failAsSuspended(job, scope)) : job;
}

/** Returns the ids of the uploaded files that a job was submitted with, even if the job has been deleted. */
export function readUsedFileIds({ db, organizationId }: Scope, job: Job): string[] {
  const row = jobTable.first(db, ["fileIds"], "WHERE seq = ?", job.seq);
  return row?.fileIds ?? listUploadedInputs(organizationId, job.order);
}

/** Reads a page of jobs. `customer` lists customers' `id`s, and takes the place of the query's. */
export function readJobPage(
  { db }: Scope,
  query: GenerationListQuery,
  customer: string[] | undefined,
  token?: string,
): Page<Job> {
  const { status, kind, model, keep } = query;
  const keepFilter = keep === undefined ? {} : { [keep ? "keep" : "(keep IS NULL)"]: 1 };
  const filters = { "(status = 'deleted')": 0, status, kind, model, customer, token, ...keepFilter };
  return mapPage(jobTable.page(db, ["job"], query, filters), toJob);
}

/**
 * Returns a `seq` that is above those of the jobs created before `timeMs`, and no higher than any other job's.
 * Jobs are numbered in order of creation, so a binary search finds it without an index.
 */
export function findSeqSince({ db }: Scope, timeMs: number): number {
  const sql = "SELECT job ->> '$.createdMs' FROM jobs WHERE seq >= ? ORDER BY seq LIMIT 1";
  let [low, high] = [1, (queryNumber(db, "SELECT max(seq) FROM jobs") ?? 0) + 1];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if ((queryNumber(db, sql, middle) ?? Infinity) < timeMs) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Reads a page of video jobs as OpenAI's API lists them: in either direction, starting from the job `after`. */
export function readVideoPage(
  { db }: Scope,
  { after, limit, order }: OpenaiVideoListQuery,
  customer: string | undefined,
  token?: string,
): Page<Job> {
  const [comparison, direction] = order === "asc" ? [">", "ASC"] : ["<", "DESC"];
  const conditions = [
    ...(after === undefined
      ? []
      : [[`seq ${comparison} (SELECT seq FROM jobs WHERE id = ?)`, after] as const]),
    ...(customer === undefined ? [] : [["customer = ?", customer] as const]),
    ...(token === undefined ? [] : [["token = ?", token] as const]),
  ];
  const where = [
    "kind = 'video' AND status != 'deleted'",
    ...conditions.map(([condition]) => condition),
  ].join(" AND ");
  const clause = `WHERE ${where} ORDER BY seq ${direction} LIMIT ?`;
  const rows = jobTable.all(db, ["seq", "job"], clause, ...conditions.map(([, value]) => value), limit + 1);
  return mapPage(toPage({ limit }, rows), toJob);
}

export function readDueJobs({ db, nowMs }: Scope, count: number): Job[] {
  return jobTable
    .all(db, ["seq", "job"], "WHERE due_ms <= ? ORDER BY due_ms LIMIT ?", nowMs, count)
    .map(toJob);
}

/** Reads the next jobs after `afterSeq` that have one of the two statuses of a job under way. */
export function readJobsWithStatus(
  { db }: Scope,
  status: "queued" | "running",
  afterSeq: number,
  count: number,
): Job[] {
  return jobTable
    .all(db, ["seq", "job"], "WHERE status = ? AND seq > ? ORDER BY seq LIMIT ?", status, afterSeq, count)
    .map(toJob);
}

export const readJobsAfter = ({ db }: Scope, afterSeq: number, count: number): Job[] =>
  jobTable.all(db, ["seq", "job"], "WHERE seq > ? ORDER BY seq LIMIT ?", afterSeq, count).map(toJob);

export const readLastJobSeq = ({ db }: Scope): number => queryNumber(db, "SELECT max(seq) FROM jobs") ?? 0;

/** It reads only the running jobs, however many jobs the customer has had. */
export function countRunningJobs({ db }: Scope, customerId: string): number {
  const sql = "SELECT count(*) FROM jobs INDEXED BY jobs_by_status WHERE status = 'running' AND customer = ?";
  return queryNumber(db, sql, customerId) ?? 0;
}

export function deleteJobRow(scope: Scope, job: Job): void {
  if (mayCountAsKept(job)) countKept(scope, job.customer, readKeptBytes(scope, job), null);
  jobTable.delete(scope.db, "WHERE seq = ?", job.seq);
  countJobBytes(scope, job, -storedBytes(job));
}

/** Adds a batch of an earlier release's jobs to the organization's stored bytes. The alarm repeats it until none is left. */
export function countEarlierJobs(scope: Scope): void {
  const { db } = scope;
  const lastSeq = readLastUncountedSeq(scope);
  if (lastSeq === 0) return;
  const jobs = jobTable
    .all(db, ["seq", "job"], "WHERE seq <= ? ORDER BY seq DESC LIMIT ?", lastSeq, DUE_BATCH)
    .map(toJob);
  countStoredBytes(
    scope,
    jobs.reduce((total, job) => total + storedBytes(job), 0),
  );
  const nextSeq = (jobs[DUE_BATCH - 1]?.seq ?? 1) - 1;
  if (nextSeq > 0) uncountedTable.update(db, { lastSeq: nextSeq });
  else uncountedTable.delete(db);
}
