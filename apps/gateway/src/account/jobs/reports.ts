import { CapstanError, type Report, type ReportRequest, toUsd } from "@capstan/protocol";
import {
  addOutputInspection,
  addSpotCheck,
  currentInspections,
  markRefunded,
} from "../../jobs/inspection.ts";
import {
  type Charge,
  type EndedJob,
  findCharge,
  isEnded,
  isIn,
  type Job,
  type JobIn,
} from "../../jobs/job.ts";
import { showJob } from "../../jobs/shown.ts";
import { audit } from "../../platform/durable/audit.ts";
import { defineCollection } from "../../platform/durable/collection.ts";
import { isFirstTime } from "../../platform/durable/idempotency.ts";
import { newId } from "../../platform/ids.ts";
import { toBillingEvent, type UsageRecord } from "../../platform/postgres/usage.ts";
import { DAY_MS, isoTime } from "../../platform/time.ts";
import { authenticate, viewerOf } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { sendHold } from "../earnings/hold-messages.ts";
import { countRefund, type MeterRef, toMeterRef } from "../limits/meter-store.ts";
import type { Reversal } from "../messages.ts";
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

/** A report holds its job's earning for at most this long, so that reporting every job cannot keep a provider unpaid. */
const REPORT_HOLD_MS = 14 * DAY_MS;

export const reports = defineCollection<StoredReport>("reports");

/** Finds a job's report, even after the job has expired. */
export function findJobReport(scope: Scope, jobId: string): StoredReport | undefined {
  const row = scope.db.first("SELECT id FROM reports WHERE item ->> '$.usage.jobId' = ? LIMIT 1", jobId);
  return row && reports.find(scope, String(row.id));
}

/** What a refund needs to know about a job. */
export type ChargedJob = Pick<StoredReport, "usage" | "counted" | "charge" | "wallet">;

/** Returns undefined unless the job has completed, or is a stream that was stopped after some of its tokens. */
export function toChargedJob(scope: Scope, job: EndedJob): ChargedJob | undefined {
  const charge = findCharge(job);
  return (
    charge && {
      usage: toUsageRecord(scope, job),
      counted: toMeterRef(job),
      charge,
      wallet: findWalletCharge(job),
    }
  );
}

function saveReport(scope: Scope, stored: StoredReport): Report {
  const { id, status, resolution, generation_id } = reports.save(scope, stored).report;
  const job = findJob(scope, generation_id);
  const reported = job && { ...job, report: { id, status, resolution } };
  if (job && reported) saveJob(scope, job, status === "refunded" ? markRefunded(reported) : reported);
  scope.outbox.add("reports", stored.report);
  return stored.report;
}

function openReport(scope: Scope, charged: ChargedJob, { reason, comment }: ReportRequest): StoredReport {
  const id = newId("rep");
  const { usage, charge } = charged;
  const report: Report = {
    id,
    object: "report",
    status: "open",
    generation_id: usage.jobId,
    organization_id: scope.organizationId,
    provider: charge.provider,
    model: usage.model,
    cost_usd: toUsd(charge.chargeMicros),
    reason,
    comment: comment ?? null,
    resolution: null,
    created_at: isoTime(scope.nowMs),
  };
  const stored = { id, report, ...charged };
  saveReport(scope, stored);
  return stored;
}

function refundReport(
  scope: Scope,
  { report, usage, counted, charge, wallet }: StoredReport,
  reversal: Reversal,
): void {
  const { jobId, costMicros: chargeMicros, feeMicros } = usage;
  postEntry(scope, "refund", chargeMicros, { jobId, row: report.id });
  if (chargeMicros > 0) {
    const sale = { jobId, buyer: scope.organizationId, chargeMicros, feeMicros, atMs: scope.nowMs };
    scope.outbox.add(`account:${report.provider}`, { type: "refund", ...sale, ...reversal });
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
  reversal: Reversal = { reason: `Refunded after its buyer's report: ${stored.report.reason}` },
): Report {
  if (status === "refunded") refundReport(scope, stored, reversal);
  else sendHold(scope, stored.usage.jobId, stored.charge, { reason: "report", untilMs: 0 });
  audit(scope, "operator", `report.${status}`, stored.id, { generation_id: stored.usage.jobId, resolution });
  return saveReport(scope, { ...stored, report: { ...stored.report, status, resolution } });
}

/**
 * Refunds a charge, and returns its report. It returns undefined if that has been done before.
 * A refund is always recorded as a report, so one is opened if need be.
 */
export function refundCharge(
  scope: Scope,
  charged: ChargedJob,
  resolution: string | null,
  reversal: Reversal,
): Report | undefined {
  const stored = findJobReport(scope, charged.usage.jobId) ?? openReport(scope, charged, { reason: "other" });
  if (stored.report.status === "refunded") return undefined;
  return decideReport(scope, stored, "refunded", resolution, reversal);
}

/** Refunds a job because of an inspection or a forfeit, unless that has been done. */
export function refundJob(scope: Scope, job: EndedJob, resolution: string): void {
  const charged = toChargedJob(scope, job);
  const reversal = { reason: "Refunded after an inspection or a forfeit" };
  if (charged && !refundCharge(scope, charged, resolution, reversal)) saveJob(scope, job, markRefunded(job));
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

/** A report holds its provider's earning, so keeping a job must not lengthen the time for one. */
function checkMayStillReport({ nowMs, settings }: Scope, job: Job): void {
  const isKeptPast = isIn(job, "completed") && (job.overstays || job.state.expiresMs <= nowMs);
  if (isKeptPast && job.state.endedMs + settings.retentionMs <= nowMs)
    throw new CapstanError(
      "conflict",
      `Generation ${job.id} is past its retention, so it is too late to report it.`,
    );
}

export const reportOperations = {
  /**
   * Opens a report on a job that was charged, which holds its earning.
   * A job has at most one report, so a repeat returns the first.
   */
  reportJob(scope: Scope, caller: KeyHash, id: string, request: ReportRequest): Report {
    const reporter = authenticate(scope, caller);
    const job = requireVisibleJob(scope, reporter, id);
    const cost_usd = toUsd(findCharge(showJob(job, viewerOf(reporter)))?.chargeMicros ?? 0);
    const earlier = job.report && reports.find(scope, job.report.id);
    if (earlier) return { ...earlier.report, cost_usd };
    checkMayStillReport(scope, job);
    const charged = isEnded(job) && toChargedJob(scope, job);
    if (!charged)
      throw new CapstanError(
        "conflict",
        `Generation ${id} has no output to report, and nothing was charged for it.`,
      );
    if (isIn(job, "completed")) inspectReported(scope, job, request);
    sendHold(scope, job.id, charged.charge, { reason: "report", untilMs: scope.nowMs + REPORT_HOLD_MS });
    return { ...openReport(scope, charged, request).report, cost_usd };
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
