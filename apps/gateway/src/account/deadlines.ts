import { fileKey, jobPrefix } from "../media/keys.ts";
import { isEnded, type Job } from "./job.ts";
import { dropJob, saveJob } from "./jobs.ts";
import type { Scope } from "./scope.ts";
import { afterDeadline } from "./transitions.ts";

/** Of each kind, in one ring of the alarm. It rings again at once if more are due. */
export const DUE_BATCH = 200;

/** The earliest deadline in storage, or `Infinity`. */
export function nextDeadlineMs({ db }: Pick<Scope, "db">): number {
  const row = db.first<{ dueMs: number | null }>(
    `SELECT min(due_ms) AS dueMs FROM (
       SELECT min(due_ms) AS due_ms FROM jobs UNION ALL SELECT min(due_ms) FROM files UNION ALL
       SELECT min(due_ms) FROM staged UNION ALL SELECT min(due_ms) FROM idempotency)`,
  );
  return row?.dueMs ?? Infinity;
}

/** For an ended job the deadline is the end of its retention. */
export function meetDeadline(scope: Scope, job: Job): void {
  if (!isEnded(job)) {
    saveJob(scope, job, afterDeadline(job, scope));
    return;
  }
  dropJob(scope, job);
  scope.outbox.add("media", { prefix: jobPrefix(scope.organizationId, job.id) });
}

/** Erases expired files, media that was staged and never kept, and old idempotency keys. */
export function sweep({ db, nowMs, outbox, organizationId }: Scope): void {
  const takeDue = (table: string, key: string) =>
    db.all<{ key: string }>(
      `DELETE FROM ${table} WHERE ${key} IN (SELECT ${key} FROM ${table} WHERE due_ms <= ? LIMIT ?)
       RETURNING ${key} AS key`,
      nowMs,
      DUE_BATCH,
    );
  for (const { key } of takeDue("files", "id")) outbox.add("media", { prefix: fileKey(organizationId, key) });
  for (const { key } of takeDue("staged", "prefix")) outbox.add("media", { prefix: key });
  takeDue("idempotency", "key");
}
