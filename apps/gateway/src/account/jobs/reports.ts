import { CapstanError, type Report, type ReportRequest, toUsd } from "@capstan/protocol";
import {
  addOutputInspection,
  addSpotCheck,
  currentInspections,
  markRefunded,
} from "../../jobs/inspection.ts";
import { type Charge, findCharge, isIn, type JobIn } from "../../jobs/job.ts";
import { showJob } from "../../jobs/shown.ts";
import { audit } from "../../platform/durable/audit.ts";
import { defineCollection } from "../../platform/durable/collection.ts";
import { isFirstTime } from "../../platform/durable/idempotency.ts";
import { newId } from "../../platform/ids.ts";
import { toBillingEvent, type UsageRecord } from "../../platform/postgres/usage.ts";
import { DAY_MS, isoTime } from "../../platform/time.ts";
import { authenticate, viewerOf } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { countRefund, type MeterRef, toMeterRef } from "../limits/meter-store.ts";
import { postEntry } from "../money/ledger.ts";
import { notifyCharge } from "../notifications.ts";
import type { Scope } from "../scope.ts";
import { findWalletCharge, refundWallet, type WalletCharge } from "../wallets/spending.ts";
import { requireVisibleJob } from "./buyer.ts";
import { findJob, saveJob } from "./store.ts";
import { toUsageRecord } from "./usage-record.ts";

/**
 * A buyer's report of a bad output, with all that a refund needs, since the job may expire before the
 * operator decides.
 */
interface StoredReport {
  id: string;
  report: Report;
  usage: UsageRecord;
  /** The meters that the job was counted in, from which a refund is subtracted. */
  counted: MeterRef;
  charge: Charge;
  wallet?: WalletCharge | undefined;
}

/** An organization's reports start at most this many spot checks a day, since each costs the operator GPU time. */
const SPOT_CHECKS_PER_DAY = 10;

export const reports = defineCollection<StoredReport>("reports");

function saveReport(scope: Scope, stored: StoredReport): Report {
  const { id, status, resolution, generation_id } = reports.save(scope, stored).report;
  const job = findJob(scope, generation_id);
  const reported = job && { ...job, report: { id, status, resolution } };
  if (job && reported) saveJob(scope, job, status === "refunded" ? markRefunded(reported) : reported);
  scope.outbox.add("reports", stored.report);
  return stored.report;
}

function openReport(scope: Scope, job: JobIn<"completed">, { reason, comment }: ReportRequest): Report {
  const id = newId("rep");
  const { charge } = job.state;
  const report: Report = {
    id,
    object: "report",
    status: "open",
    generation_id: job.id,
    organization_id: scope.organizationId,
    provider: charge.provider,
    model: job.order.model,
    cost_usd: toUsd(charge.chargeMicros),
    reason,
    comment: comment ?? null,
    resolution: null,
    created_at: isoTime(scope.nowMs),
  };
  return saveReport(scope, {
    id,
    report,
    usage: toUsageRecord(scope, job),
    counted: toMeterRef(job),
    charge,
    wallet: findWalletCharge(job),
  });
}

function refundReport(scope: Scope, { report, usage, counted, charge, wallet }: StoredReport): void {
  const { jobId, costMicros: chargeMicros, feeMicros } = usage;
  postEntry(scope, "refund", chargeMicros, { jobId, row: report.id });
  if (chargeMicros > 0) {
    const sale = { jobId, buyer: scope.organizationId, chargeMicros, feeMicros, atMs: scope.nowMs };
    scope.outbox.add(`account:${report.provider}`, { type: "refund", ...sale });
  }
  countRefund(scope, counted, charge);
  refundWallet(scope, jobId, wallet);
  const correction: UsageRecord = {
    ...usage,
    id: `refund_${jobId}`,
    status: "refunded",
    quantity: 0 - usage.quantity,
    inputTokens: usage.inputTokens && -usage.inputTokens,
    outputTokens: usage.outputTokens && -usage.outputTokens,
    costMicros: 0 - chargeMicros,
    feeMicros: 0 - feeMicros,
    marginMicros: 0 - (usage.marginMicros ?? 0),
    endedMs: scope.nowMs,
  };
  scope.outbox.add("usage", correction);
  notifyCharge(scope, toBillingEvent(correction));
}

function decideReport(
  scope: Scope,
  stored: StoredReport,
  status: "refunded" | "dismissed",
  resolution: string | null,
): Report {
  if (status === "refunded") refundReport(scope, stored);
  audit(scope, "operator", `report.${status}`, stored.id, { generation_id: stored.usage.jobId, resolution });
  return saveReport(scope, { ...stored, report: { ...stored.report, status, resolution } });
}

/** Refunds a job, unless that has been done. A refund is always recorded as a report, so one is opened if need be. */
export function refundJob(scope: Scope, job: JobIn<"completed">, resolution: string): void {
  const stored = reports.find(scope, job.report?.id ?? openReport(scope, job, { reason: "other" }).id);
  if (stored && stored.report.status !== "refunded") decideReport(scope, stored, "refunded", resolution);
  else saveJob(scope, job, markRefunded(job));
}

const mayStartSpotCheck = (scope: Scope): boolean =>
  Array.from({ length: SPOT_CHECKS_PER_DAY }).some((_, place) =>
    isFirstTime(scope, `spot-check/${place}`, DAY_MS),
  );

/** Starts the inspections that could confirm a report, where the job has not had them. */
function inspectReported(
  scope: Scope,
  job: JobIn<"completed">,
  { reason }: ReportRequest,
): JobIn<"completed"> {
  const { output, charge } = job.state;
  const inspected =
    output.uninspected && currentInspections(job, "output").length === 0
      ? addOutputInspection(job, charge.provider, scope.nowMs)
      : job;
  const doubtsModel = reason === "wrong_model" || reason === "wrong_content";
  const checked =
    doubtsModel && currentInspections(job, "spot_check").length === 0
      ? addSpotCheck(inspected, scope)
      : inspected;
  return saveJob(scope, job, checked !== inspected && mayStartSpotCheck(scope) ? checked : inspected);
}

export const reportOperations = {
  /** Opens a report on a completed job. A job has at most one report, so a repeat returns the first. */
  reportJob(scope: Scope, caller: KeyHash, id: string, request: ReportRequest): Report {
    const reporter = authenticate(scope, caller);
    const job = requireVisibleJob(scope, reporter, id);
    const cost_usd = toUsd(findCharge(showJob(job, viewerOf(reporter)))?.chargeMicros ?? 0);
    const earlier = job.report && reports.find(scope, job.report.id);
    if (earlier) return { ...earlier.report, cost_usd };
    if (isIn(job, "completed"))
      return { ...openReport(scope, inspectReported(scope, job, request), request), cost_usd };
    throw new CapstanError(
      "conflict",
      `Generation ${id} has no output to report, and nothing was charged for it.`,
    );
  },

  /**
   * Records the operator's decision on a report.
   * A dismissed report can still be refunded, but a refund is final.
   */
  resolveReport(
    scope: Scope,
    id: string,
    status: "refunded" | "dismissed",
    resolution: string | null,
  ): Report {
    const stored = reports.find(scope, id);
    if (!stored) throw new CapstanError("not_found", "There is no such report.");
    if (stored.report.status === status) return stored.report;
    if (stored.report.status === "refunded")
      throw new CapstanError("conflict", `Report ${id} was refunded, which is final.`);
    return decideReport(scope, stored, status, resolution);
  },
};
