import { fileKey, jobPrefix } from "../media/keys.ts";
import { takeDue } from "../objects/due.ts";
import { isEnded, type Job } from "./job.ts";
import { dropJob, saveJob } from "./jobs.ts";
import type { Scope } from "./scope.ts";
import { afterDeadline } from "./transitions.ts";

export const TABLES_WITH_DEADLINES = ["jobs", "files", "staged", "idempotency", "maturing", "next_payout"];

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
export function sweep(scope: Scope): void {
  const files = takeDue(scope, "files", "id").map((id) => fileKey(scope.organizationId, id));
  for (const prefix of [...files, ...takeDue(scope, "staged", "prefix")])
    scope.outbox.add("media", { prefix });
  takeDue(scope, "idempotency", "key");
}
