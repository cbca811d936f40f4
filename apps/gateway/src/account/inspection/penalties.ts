// What a provider's `Account` does when one of its outputs has failed an inspection.
import { audit } from "../../platform/durable/audit.ts";
import { defineDocument } from "../../platform/durable/document.ts";
import { isFirstTime } from "../../platform/durable/idempotency.ts";
import { DAY_MS } from "../../platform/time.ts";
import { listPendingSales, type PendingSale, takeUninspectedSales } from "../earnings/earnings.ts";
import type { BuyerMessage, VerdictMessage } from "../messages.ts";
import { readBalances } from "../money/ledger.ts";
import { requireProfile } from "../profile.ts";
import { type ProviderRecord, standingOperations, startProbation } from "../provider/standing.ts";
import type { Scope } from "../scope.ts";
import { forgetFingerprints } from "./fingerprints.ts";

/** Failed and unanswered spot checks count against a provider for this long. */
const OFFENCE_LIFETIME_MS = 7 * DAY_MS;
/** After either, every job is spot-checked for this long. */
const CHECK_ALL_MS = DAY_MS;
/** One failed step could be a limit that is set too low, so cheating is proven by the second. */
const FAILURES_TO_FORFEIT = 2;
const UNANSWERED_TO_SUSPEND = 3;
const JOBS_PER_MESSAGE = 20;
const FORFEIT_REASON = "Its provider was caught cheating, and has forfeited its earnings.";

/** The times of the provider's latest spot checks that failed or went unanswered, while they were enforced. */
const offences = defineDocument<Record<VerdictMessage["status"], number[]>>("spot_check_offences", {
  failed: [],
  unanswered: [],
});

function tellBuyers(scope: Scope, sales: PendingSale[], build: (jobIds: string[]) => BuyerMessage): void {
  for (const [buyer, own] of Map.groupBy(sales, (sale) => sale.buyer)) {
    const jobIds = own.map(({ jobId }) => jobId);
    for (let start = 0; start < jobIds.length; start += JOBS_PER_MESSAGE)
      scope.outbox.add(`buyer:${buyer}`, build(jobIds.slice(start, start + JOBS_PER_MESSAGE)));
  }
}

function suspend(scope: Scope, reason: string): ProviderRecord {
  offences.update(scope, { failed: [], unanswered: [] });
  return standingOperations.decideStanding(scope, { standing: "suspended", reason });
}

/** Has every sale that has not matured refunded, and suspends the provider. Each refund takes its earning back. */
function forfeit(scope: Scope, reason: string): ProviderRecord {
  const sales = listPendingSales(scope);
  tellBuyers(scope, sales, (jobIds) => ({ type: "refund", jobIds, reason: FORFEIT_REASON }));
  audit(scope, "operator", "earnings.forfeited", scope.organizationId, { reason, sales: sales.length });
  return suspend(scope, reason);
}

function enforceSpotCheck(scope: Scope, { status, buyer, jobId }: VerdictMessage): void {
  const { nowMs } = scope;
  const times = [...offences.read(scope)[status].filter((atMs) => atMs + OFFENCE_LIFETIME_MS > nowMs), nowMs];
  offences.update(scope, { [status]: times });
  const refund = (reason: string) =>
    tellBuyers(scope, [{ buyer, jobId }], (jobIds) => ({ type: "refund", jobIds, reason }));

  if (status === "unanswered") {
    refund("Its provider did not answer a spot check.");
    if (times.length >= UNANSWERED_TO_SUSPEND) suspend(scope, `${times.length} spot checks went unanswered.`);
  } else if (times.length >= FAILURES_TO_FORFEIT) {
    // The sale of this job may still be on its way here, so it is named by itself.
    refund(FORFEIT_REASON);
    forfeit(scope, `${times.length} spot checks failed, so its pending earnings were forfeited.`);
  }
}

/** A failed output ends sampling, and sends inspectors back to the outputs that the sample had left out. */
function inspectEverything(scope: Scope, { jobId }: VerdictMessage): void {
  forgetFingerprints(scope, jobId);
  startProbation(scope);
  tellBuyers(scope, takeUninspectedSales(scope), (jobIds) => ({ type: "inspect", jobIds }));
}

export const penaltyOperations = {
  receiveVerdicts(scope: Scope, messages: VerdictMessage[]): void {
    for (const message of messages) {
      if (!isFirstTime(scope, `verdict/${message.id}`, 2 * DAY_MS)) continue;
      if (message.type === "output") inspectEverything(scope, message);
      else if (scope.settings.enforcesSpotChecks) enforceSpotCheck(scope, message);
    }
  },

  /** Returns what the provider would forfeit. It is 0 after a recent offence, so that every job is spot-checked. */
  earningsAtStake(scope: Scope): number {
    const isRecent = (atMs: number) => atMs + CHECK_ALL_MS > scope.nowMs;
    return Object.values(offences.read(scope)).flat().some(isRecent)
      ? 0
      : readBalances(scope).earnings_pending;
  },

  /** Forfeits a provider's pending earnings on the operator's word. */
  forfeitEarnings(scope: Scope, reason: string): ProviderRecord {
    requireProfile(scope);
    return forfeit(scope, reason);
  },
};
