import type { PageQuery, Report } from "@capstan/protocol";
import { isIn } from "../../jobs/job.ts";
import { queueAfterRestore } from "../../jobs/restore.ts";
import type { RestoreTerms } from "../../platform/backup/object-store.ts";
import { audit } from "../../platform/durable/audit.ts";
import { defineDocument } from "../../platform/durable/document.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import type { PastTransfer } from "../../platform/stripe/transfers.ts";
import type { PastTopUp } from "../../platform/stripe/updates.ts";
import { reports } from "../jobs/reports.ts";
import { readJobsWithStatus, readLastJobSeq, saveJob } from "../jobs/store.ts";
import { billing } from "../money/billing-state.ts";
import { readBalances } from "../money/ledger.ts";
import { recordPastTopUp } from "../payments/auto-top-up.ts";
import { topUps } from "../payments/top-ups.ts";
import { waitIfPaidByHand } from "../payouts/by-hand.ts";
import { payouts } from "../payouts/payout-store.ts";
import { reschedulePayout } from "../payouts/payouts.ts";
import { recordPastPayout } from "../payouts/transfers.ts";
import { findProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { endMessagePause } from "./pause.ts";

const JOBS_PER_CALL = 100;

/** What a restore has changed in one account. It is stored, so that a restore that is run again reports the same. */
export interface RestoreTotals {
  jobs: number;
  payouts: number;
  /** The part of those payouts that was for earnings that the backup does not have. */
  uncoveredMicros: number;
  topUps: number;
}

interface RestoreProgress extends Omit<RestoreTotals, "topUps"> {
  /** The jobs after `doneSeq`, up to `lastSeq`, have not been queued again yet. */
  doneSeq: number;
  lastSeq: number;
  topUpIds: string[];
  /** The payouts whose transfers were being sent when the backup was taken. */
  interruptedPayoutIds: string[];
}

const NO_PROGRESS: RestoreProgress = {
  jobs: 0,
  payouts: 0,
  uncoveredMicros: 0,
  doneSeq: 0,
  lastSeq: 0,
  topUpIds: [],
  interruptedPayoutIds: [],
};

const progress = defineDocument("restore", NO_PROGRESS);

/** Runs before a restored account does anything else, so that no scheduled payout can start first. */
export function markRestored(scope: Scope, { mustCheckStripe }: RestoreTerms): void {
  endMessagePause(scope);
  scope.queueMap.forget();
  // A transfer is not sent again, since it may have failed after the backup and been replaced by another.
  const interruptedPayoutIds = [
    ...progress
      .read(scope)
      .interruptedPayoutIds.filter((id) => payouts.find(scope, id)?.status === "pending"),
    ...scope.outbox.discard("stripe:pay_").map(({ id }) => id),
  ];
  progress.update(scope, { ...NO_PROGRESS, lastSeq: readLastJobSeq(scope), interruptedPayoutIds });
  billing.update(scope, { awaitsStripeCheck: mustCheckStripe });
  waitIfPaidByHand(scope);
  if (findProfile(scope)) audit(scope, "operator", "organization.restored", scope.organizationId, {});
}

export const restoreOperations = {
  /** Queues the next few of the jobs that the backup had under way. Returns true once none is left. */
  queueRestoredJobs(scope: Scope): boolean {
    const { doneSeq, lastSeq, jobs: count } = progress.read(scope);
    const jobs = (["queued", "running"] as const)
      .flatMap((status) => readJobsWithStatus(scope, status, doneSeq, JOBS_PER_CALL))
      .filter(({ seq }) => seq <= lastSeq)
      .toSorted((a, b) => a.seq - b.seq)
      .slice(0, JOBS_PER_CALL);
    for (const job of jobs)
      if (isIn(job, "queued", "offered", "running")) saveJob(scope, job, queueAfterRestore(job, scope));
    progress.update(scope, { doneSeq: jobs.at(-1)?.seq ?? lastSeq, jobs: count + jobs.length });
    return jobs.length < JOBS_PER_CALL;
  },

  readReports: (scope: Scope, query: PageQuery): Page<Report> =>
    mapPage(reports.page(scope, query), ({ report }) => report),

  listInterruptedPayouts: (scope: Scope): string[] => progress.read(scope).interruptedPayoutIds,

  /**
   * Enters a payout that Stripe made after the backup. It is taken only from the earnings that the backup has. The rest
   * paid for later work, which the provider does not owe back.
   */
  adoptTransfer(scope: Scope, transfer: PastTransfer): void {
    if (payouts.find(scope, transfer.id)) return;
    const { earnings_available, earnings_pending } = readBalances(scope);
    // The part that was reversed takes nothing from the earnings.
    const mostMicros = Math.max(0, earnings_available + earnings_pending) + (transfer.reversedMicros ?? 0);
    const amountMicros = Math.min(transfer.amountMicros, mostMicros);
    recordPastPayout(scope, { ...transfer, amountMicros });
    const totals = progress.read(scope);
    progress.update(scope, {
      payouts: totals.payouts + 1,
      uncoveredMicros: totals.uncoveredMicros + transfer.amountMicros - amountMicros,
    });
  },

  adoptTopUp(scope: Scope, topUp: PastTopUp): void {
    if (topUps.find(scope, topUp.id)) return;
    recordPastTopUp(scope, topUp);
    progress.update(scope, { topUpIds: [...progress.read(scope).topUpIds, topUp.id] });
  },

  /** Allows payouts and automatic top-ups again. */
  endStripeCheck(scope: Scope): void {
    billing.update(scope, { awaitsStripeCheck: false });
    reschedulePayout(scope);
  },

  readRestoreTotals(scope: Scope): RestoreTotals {
    const { jobs, payouts, uncoveredMicros, topUpIds } = progress.read(scope);
    const paid = topUpIds.filter((id) => topUps.find(scope, id)?.status === "succeeded");
    return { jobs, payouts, uncoveredMicros, topUps: paid.length };
  },
};
