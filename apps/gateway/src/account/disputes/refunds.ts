import type { RefundRequest, Report } from "@capstan/protocol";
import { isEnded } from "../../jobs/job.ts";
import type { SoldUsage } from "../../platform/postgres/spending.ts";
import { type ChargedJob, findJobReport, refundCharge, toChargedJob } from "../jobs/reports.ts";
import { findJob } from "../jobs/store.ts";
import type { Scope } from "../scope.ts";

/** A usage row lacks what its job counted towards limits other than `usd`, so a refund leaves those as they are. */
function toExpiredJob(usage: SoldUsage): ChargedJob {
  const { providerId: provider, costMicros: chargeMicros, feeMicros, quantity, marginMicros } = usage;
  const customerChargeMicros = chargeMicros + (marginMicros ?? 0);
  const { customerId } = usage;
  const paidFromWallet = customerId !== null && customerChargeMicros > 0 && usage.prepaid;
  return {
    usage,
    wallet: paidFromWallet ? { customerId, micros: customerChargeMicros } : undefined,
    counted: { keyId: usage.keyId, customerId, model: usage.model, atMs: usage.createdMs },
    charge: { provider, chargeMicros, feeMicros, customerChargeMicros, quantity, amounts: {} },
  };
}

export const refundOperations = {
  /**
   * Refunds jobs on the operator's word, even those that have expired. It returns the report of each, and says whether
   * this call made the refund. A job is never refunded twice, because its report is kept for good.
   */
  refundUsage(
    scope: Scope,
    rows: SoldUsage[],
    { resolution, provider_at_fault }: RefundRequest,
  ): { report: Report; isNew: boolean }[] {
    const reversal = provider_at_fault
      ? { reason: "Refunded by the operator, for a fault of the provider's" }
      : { reason: "Refunded by the operator, for no fault of the provider's", blameless: true as const };
    return rows.flatMap((usage) => {
      const job = findJob(scope, usage.jobId);
      const charged = (job && isEnded(job) && toChargedJob(scope, job)) || toExpiredJob(usage);
      const made = refundCharge(scope, charged, resolution ?? null, reversal);
      const report = made ?? findJobReport(scope, usage.jobId)?.report;
      return report ? [{ report, isNew: made !== undefined }] : [];
    });
  },
};
