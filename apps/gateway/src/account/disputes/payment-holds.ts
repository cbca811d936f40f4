// A buyer's side of holding the earnings that a disputed top-up paid for. Credit is not marked by its top-up, so those
// are taken to be the earnings of the first jobs since the top-up, up to the disputed amount.
// The alarm tells their providers a batch at a time. Jobs that are still kept are held at once. Those that have
// expired are read from Postgres, and then take the place of later ones.
import { findCharge, isEnded } from "../../jobs/job.ts";
import { jsonColumn, numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { DUE_BATCH } from "../../platform/durable/deadlines.ts";
import { queryNumber, Table } from "../../platform/durable/table.ts";
import type { Page } from "../../platform/page.ts";
import type { SoldUsage } from "../../platform/postgres/spending.ts";
import { isoTime } from "../../platform/time.ts";
import { type HoldTerms, sendHold } from "../earnings/hold-messages.ts";
import { findJobReport } from "../jobs/reports.ts";
import { readJobsAfter, readLastJobSeq } from "../jobs/store.ts";
import type { SalesRequest } from "../messages.ts";
import type { TopUpRecord } from "../payments/top-ups.ts";
import type { Scope } from "../scope.ts";
import type { ClawbackRecord } from "./clawback-store.ts";

/** Jobs that were under way are looked at again after this long. */
const REVISIT_MS = 10 * 60_000;

/** Expired jobs are numbered upwards from this, so that they sort before every job that has a `seq` of its own. */
const FIRST_SEQ = -1e15;

interface PaymentHold extends HoldTerms {
  topUpId: string;
  amountMicros: number;
  /** The jobs that count were submitted from `sinceMs` on, and no later than the job `lastSeq`. */
  sinceMs: number;
  lastSeq: number;
  /** The charges that are held under the present terms. */
  coveredMicros: number;
  /** The sales after this one in `held_sales` have not been sent the present terms. It is null once all have. */
  sentSeq: number | null;
  /** The jobs up to this one have been looked at. */
  seenSeq: number;
  /** The first of those that was under way. */
  unendedSeq: number | null;
  /** The page of expired jobs that is awaited, and the charges of those found so far. */
  expired: { request: SalesRequest; micros: number } | null;
}

/** Makes a hold go through its sales and its jobs from the start. */
const FROM_START = { coveredMicros: 0, sentSeq: FIRST_SEQ, seenSeq: 0, unendedSeq: null };

const holdTable = new Table("payment_holds", {
  topUpId: textColumn,
  hold: jsonColumn<PaymentHold>(),
  dueMs: numberColumn,
});

/** A sale is held for one top-up at most, so that two disputes hold different earnings. */
const SALE_KEYS = ["seq", "jobId", "provider", "chargeMicros", "feeMicros"] as const;
const saleTable = new Table("held_sales", {
  seq: numberColumn,
  topUpId: textColumn,
  jobId: textColumn,
  provider: textColumn,
  chargeMicros: numberColumn,
  feeMicros: numberColumn,
});

const findHold = ({ db }: Scope, topUpId: string): PaymentHold | undefined =>
  holdTable.first(db, ["hold"], "WHERE top_up_id = ?", topUpId)?.hold;

const isRefunded = (scope: Scope, jobId: string): boolean =>
  findJobReport(scope, jobId)?.report.status === "refunded";

/** Starts, changes or ends the hold of a top-up, to agree with its disputes and warnings. */
export function holdEarningsPaidBy(scope: Scope, topUp: TopUpRecord, records: ClawbackRecord[]): void {
  const { nowMs } = scope;
  const holding = records.filter(({ holdsEarningsUntilMs }) => holdsEarningsUntilMs > nowMs);
  const before = findHold(scope, topUp.id);
  const terms = {
    reason: holding.some(({ kind }) => kind === "Dispute") ? "dispute" : "fraud_warning",
    untilMs: Math.max(0, ...holding.map(({ holdsEarningsUntilMs }) => holdsEarningsUntilMs)),
    amountMicros: holding.reduce((sum, { amountMicros }) => sum + amountMicros, 0),
  } as const;
  if (terms.untilMs === (before?.untilMs ?? 0) && terms.amountMicros === (before?.amountMicros ?? 0)) return;
  const keptFromMs = nowMs - scope.settings.retentionMs;
  const request = {
    topUpId: topUp.id,
    start_time: isoTime(topUp.createdMs),
    end_time: isoTime(keptFromMs + 1),
  };
  const readsExpired = holding.length > 0 && topUp.createdMs <= keptFromMs;
  if (readsExpired) scope.outbox.add("sales", request);
  const hold: PaymentHold = {
    ...terms,
    topUpId: topUp.id,
    sinceMs: topUp.createdMs,
    lastSeq: before?.lastSeq ?? readLastJobSeq(scope),
    ...FROM_START,
    expired: readsExpired ? { request, micros: 0 } : null,
  };
  // The first batch goes now, so that a hold does not wait for the alarm.
  continueHold(scope, hold);
}

/** Sends the present terms for a batch of the sales that are already held, and releases those beyond the amount. */
function resendTerms(scope: Scope, hold: PaymentHold, afterSeq: number): void {
  const clause = "WHERE top_up_id = ? AND seq > ? ORDER BY seq LIMIT ?";
  const sales = saleTable.all(scope.db, SALE_KEYS, clause, hold.topUpId, afterSeq, DUE_BATCH);
  for (const sale of sales) {
    const refunded = isRefunded(scope, sale.jobId);
    const stays = !refunded && hold.coveredMicros < hold.amountMicros;
    if (stays) hold.coveredMicros += sale.chargeMicros;
    else saleTable.delete(scope.db, "WHERE seq = ?", sale.seq);
    if (!refunded) sendHold(scope, sale.jobId, sale, stays ? hold : { ...hold, untilMs: 0 });
  }
  hold.sentSeq = sales[DUE_BATCH - 1]?.seq ?? null;
}

function holdMoreSales(scope: Scope, hold: PaymentHold): void {
  const jobs = readJobsAfter(scope, hold.seenSeq, DUE_BATCH);
  hold.seenSeq = jobs[DUE_BATCH - 1]?.seq ?? hold.lastSeq;
  for (const job of jobs) {
    if (job.seq > hold.lastSeq || hold.coveredMicros >= hold.amountMicros) return;
    if (job.createdMs < hold.sinceMs) continue;
    if (!isEnded(job)) hold.unendedSeq ??= job.seq;
    const charge = findCharge(job);
    if (!charge?.chargeMicros || job.report?.status === "refunded") continue;
    const { provider, chargeMicros, feeMicros } = charge;
    const row = { seq: job.seq, topUpId: hold.topUpId, jobId: job.id, provider, chargeMicros, feeMicros };
    if (!saleTable.insertReturning(scope.db, row, ["seq"], "ON CONFLICT DO NOTHING")) continue;
    hold.coveredMicros += chargeMicros;
    sendHold(scope, job.id, charge, hold);
  }
}

/** Does one batch of a hold's work, and sets the time of the next. */
function continueHold(scope: Scope, stored: PaymentHold): void {
  const { db, nowMs } = scope;
  const hasLapsed = stored.untilMs > 0 && stored.untilMs <= nowMs;
  const hold = { ...stored, ...(hasLapsed && { untilMs: 0, amountMicros: 0, sentSeq: FIRST_SEQ }) };
  const needsMore = () => hold.coveredMicros < hold.amountMicros;
  if (hold.sentSeq !== null) resendTerms(scope, hold, hold.sentSeq);
  if (hold.sentSeq === null && needsMore()) holdMoreSales(scope, hold);

  const save = (dueMs: number) => holdTable.replace(db, { topUpId: hold.topUpId, hold, dueMs });
  if (hold.sentSeq !== null || (needsMore() && hold.seenSeq < hold.lastSeq)) save(nowMs);
  else if (hold.untilMs === 0) holdTable.delete(db, "WHERE top_up_id = ?", hold.topUpId);
  else if (!needsMore() || hold.unendedSeq === null) save(hold.untilMs);
  else {
    Object.assign(hold, { seenSeq: hold.unendedSeq - 1, unendedSeq: null });
    save(nowMs + REVISIT_MS);
  }
}

/** Continues one hold that is due. The alarm fires again at once if there are more. */
export function continuePaymentHolds(scope: Scope): void {
  const due = holdTable.first(scope.db, ["hold"], "WHERE due_ms <= ? ORDER BY due_ms LIMIT 1", scope.nowMs);
  if (due) continueHold(scope, due.hold);
}

/** Enters the sale of an expired job. Returns false if it is not this top-up's to hold. */
function addExpiredSale(scope: Scope, { topUpId, sinceMs }: PaymentHold, usage: SoldUsage): boolean {
  const { db } = scope;
  const { jobId, providerId: provider, costMicros: chargeMicros, feeMicros } = usage;
  if (usage.createdMs < sinceMs || isRefunded(scope, jobId)) return false;
  const held = saleTable.first(db, ["topUpId"], "WHERE job_id = ?", jobId);
  if (held) return held.topUpId === topUpId;
  const seq = (queryNumber(db, "SELECT max(seq) FROM held_sales WHERE seq < 0") ?? FIRST_SEQ) + 1;
  saleTable.insert(db, { seq, topUpId, jobId, provider, chargeMicros, feeMicros });
  return true;
}

export const paymentHoldOperations = {
  /** Takes the answer to a `SalesRequest`, oldest first. An answer that is not the awaited one changes nothing. */
  holdExpiredSales(scope: Scope, request: SalesRequest, page: Page<{ usage: SoldUsage }>): void {
    const hold = findHold(scope, request.topUpId);
    const awaited = hold?.expired?.request;
    if (!hold?.expired || awaited?.end_time !== request.end_time || awaited.cursor !== request.cursor) return;
    let { micros } = hold.expired;
    for (const { usage } of page.items)
      if (micros < hold.amountMicros && addExpiredSale(scope, hold, usage)) micros += usage.costMicros;
    if (page.nextCursor === null || micros >= hold.amountMicros) {
      continueHold(scope, { ...hold, ...FROM_START, expired: null });
      return;
    }
    const next = { ...request, cursor: page.nextCursor };
    scope.outbox.add("sales", next);
    const changed = { ...hold, expired: { request: next, micros } };
    holdTable.update(scope.db, { hold: changed }, "WHERE top_up_id = ?", hold.topUpId);
  },
};
