import { skipInspections } from "../jobs/inspection.ts";
import { hasExpired, type Job } from "../jobs/job.ts";
import { afterDeadline } from "../jobs/transitions.ts";
import { takeDue } from "../platform/durable/deadlines.ts";
import { jobPrefix } from "../platform/r2/store.ts";
import { removeExpiredFiles } from "./files/files.ts";
import { discardExpiredStagings } from "./files/staging.ts";
import { deleteJobRow, saveJob } from "./jobs/store.ts";
import { eraseExpiredTokenMeters } from "./limits/token-meters.ts";
import type { Scope } from "./scope.ts";

export const TABLES_WITH_DEADLINES = [
  "jobs",
  "files",
  "staged",
  "idempotency",
  "metered_tokens",
  "maturing",
  "earning_holds",
  "payment_holds",
  "clawback_checks",
  "next_payout",
  "top_up_checks",
  "upkeep",
  "uncounted_jobs",
  "erasures",
];

/**
 * Applies a job's deadline that has passed.
 * If that is the end of its retention, the job is erased.
 */
export function applyDeadline(scope: Scope, job: Job): void {
  if (!hasExpired(job, scope.nowMs)) {
    saveJob(scope, job, afterDeadline(job, scope));
    return;
  }
  deleteJobRow(scope, saveJob(scope, job, skipInspections(job)));
  scope.outbox.add("media", { prefix: jobPrefix(scope.organizationId, job.id) });
}

/** Erases expired files, media that was staged and never kept, the meters of expired tokens, and old idempotency keys. */
export function eraseExpired(scope: Scope): void {
  removeExpiredFiles(scope);
  discardExpiredStagings(scope);
  eraseExpiredTokenMeters(scope);
  takeDue(scope, "idempotency", "key");
}
