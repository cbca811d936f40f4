import type { GenerationListQuery, OpenaiVideoListQuery } from "@capstan/protocol";
import { type Job, nextDeadlineMs, publicStatus, storedBytes } from "../../jobs/job.ts";
import { failAsSuspended } from "../../jobs/suspension.ts";
import { afterDeadline } from "../../jobs/transitions.ts";
import {
  jsonColumn,
  nullable,
  numberColumn,
  textColumn,
  withDefault,
} from "../../platform/durable/columns.ts";
import { DUE_BATCH } from "../../platform/durable/deadlines.ts";
import { queryNumber, Table } from "../../platform/durable/table.ts";
import { mapPage, type Page, toPage } from "../../platform/page.ts";
import { listUploadedInputs } from "../files/files.ts";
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
    job: draft,
  };
  const job = { ...unnumbered, ...jobTable.insertReturning(scope.db, row, ["seq"]) };
  countStoredBytes(scope, storedBytes(job));
  applyEffects(scope, undefined, job);
  return job;
}

/**
 * Saves a change to a job and applies its effects.
 * Every change goes through here, so no transition can forget the job's hold, its ticket or its watchers.
 */
export function saveJob<After extends Job>(scope: Scope, before: Job, after: After): After {
  if (after === before) return after;
  const row = {
    status: toStoredStatus(after),
    model: after.order.model,
    dueMs: nextDeadlineMs(after),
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

/** Reads a page of jobs. `query.customer` must be a customer's `id`, and not its `externalId`. */
export function readJobPage({ db }: Scope, query: GenerationListQuery, token?: string): Page<Job> {
  const { status, kind, model, customer } = query;
  const filters = { "(status = 'deleted')": 0, status, kind, model, customer, token };
  return mapPage(jobTable.page(db, ["job"], query, filters), toJob);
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
