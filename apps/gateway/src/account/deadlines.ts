import { skipInspections } from "../jobs/inspection.ts";
import { hasExpired, type Job } from "../jobs/job.ts";
import { afterDeadline } from "../jobs/transitions.ts";
import { takeDue } from "../platform/durable/deadlines.ts";
import { jobPrefix } from "../platform/r2/store.ts";
import { startDueClawbackChecks } from "./disputes/checks.ts";
import { continuePaymentHolds } from "./disputes/payment-holds.ts";
import { matureEarnings } from "./earnings/earnings.ts";
import { removeLapsedHolds } from "./earnings/holds.ts";
import { continueErasures } from "./erasure/customers.ts";
import { removeExpiredFiles } from "./files/files.ts";
import { discardExpiredStagings } from "./files/staging.ts";
import { removeExpiredRequests } from "./jobs/retries.ts";
import { countEarlierJobs, deleteJobRow, saveJob } from "./jobs/store.ts";
import { eraseExpiredTokenMeters } from "./limits/token-meters.ts";
import { startDueChecks } from "./payments/checks.ts";
import { startPayoutIfDue } from "./payouts/payouts.ts";
import type { Scope } from "./scope.ts";

/** For each table with a `due_ms`, the work that handles a batch of its due rows. */
export const DUE_WORK: Record<string, (scope: Scope) => void> = {
  files: removeExpiredFiles,
  staged: discardExpiredStagings,
  idempotency: (scope) => takeDue(scope, "idempotency", "key"),
  recent_requests: removeExpiredRequests,
  metered_tokens: eraseExpiredTokenMeters,
  uncounted_jobs: countEarlierJobs,
  maturing: matureEarnings,
  earning_holds: removeLapsedHolds,
  payment_holds: continuePaymentHolds,
  clawback_checks: startDueClawbackChecks,
  top_up_checks: startDueChecks,
  next_payout: startPayoutIfDue,
  erasures: continueErasures,
};

/** Due jobs and upkeep need more than one transaction, so `AccountCore` handles them itself. */
export const TABLES_WITH_DEADLINES = ["jobs", "upkeep", ...Object.keys(DUE_WORK)];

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
