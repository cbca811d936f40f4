import {
  CapstanError,
  type EarningHold,
  formatMicros,
  type PageQuery,
  toMicros,
  toUsd,
} from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { DUE_BATCH } from "../../platform/durable/deadlines.ts";
import { type Idempotency, isFirstTime } from "../../platform/durable/idempotency.ts";
import type { Page } from "../../platform/page.ts";
import { DAY_MS } from "../../platform/time.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import type { ProviderMessage, Reversal, Sale } from "../messages.ts";
import { findRestoreRefusal } from "../money/billing-state.ts";
import { type Entry, hasEntry, postEntry, postEntryOnce, readBalances } from "../money/ledger.ts";
import { schedulePayout } from "../payouts/payouts.ts";
import { isOnProbation, readProviderLimits, recordFailure, recordSuccess } from "../provider/standing.ts";
import type { Scope } from "../scope.ts";
import { endHolds, readHoldPage, receiveHold } from "./holds.ts";
import { maturingTable } from "./maturing.ts";

/**
 * An earning matures when it becomes available to pay out. That time is rounded up to one of this many steps
 * in the waiting period, so that sales share an alarm and a ledger entry. For 7 days, a step is an hour.
 */
const MATURITY_STEPS = 168;
/** A `failure` message is remembered this long, which is longer than any message is likely to be repeated for. */
const FAILURE_DEDUPE_MS = 2 * DAY_MS;

export type PendingSale = Pick<Sale, "jobId" | "buyer">;

const readSales = ({ db }: Scope, clause = ""): PendingSale[] =>
  maturingTable
    .all(db, ["jobId", "buyer"], clause)
    .flatMap(({ jobId, buyer }) => (buyer ? [{ jobId, buyer }] : []));

export const listPendingSales = (scope: Scope): PendingSale[] => readSales(scope);

/** Returns the pending sales whose outputs nobody has been asked to inspect, and records that somebody now will be. */
export function takeUninspectedSales(scope: Scope): PendingSale[] {
  const sales = readSales(scope, "WHERE uninspected");
  maturingTable.update(scope.db, { uninspected: false }, "WHERE uninspected");
  return sales;
}

function receiveSale(scope: Scope, sale: Sale): void {
  const { jobId, buyer, chargeMicros, feeMicros, uninspected = false } = sale;
  if (hasEntry(scope, "sales", jobId)) return;
  const { db, nowMs, settings } = scope;
  const earnedMicros = chargeMicros - feeMicros;
  postEntry(scope, "earning", earnedMicros, { jobId, row: jobId });
  postEntry(scope, "fee", feeMicros, { jobId });
  const stepMs = Math.ceil(settings.maturityMs / MATURITY_STEPS);
  const dueMs = Math.ceil((nowMs + settings.maturityMs) / stepMs) * stepMs;
  // A job that was under way when its provider's probation began was still only sampled.
  const inspectsNow = uninspected && isOnProbation(scope);
  if (inspectsNow) scope.outbox.add(`buyer:${buyer}`, { type: "inspect", jobIds: [jobId] });
  maturingTable.insert(db, {
    jobId,
    amountMicros: earnedMicros,
    dueMs,
    buyer,
    uninspected: uninspected && !inspectsNow,
    unheldDueMs: null,
  });
  recordSuccess(scope, buyer);
}

/**
 * Takes back the earning of a refunded sale.
 * If it has matured and been paid out, later earnings cover the debt.
 */
function reverseSale(scope: Scope, refund: Sale & Reversal): void {
  const { jobId, chargeMicros, feeMicros, reason = "Its buyer was refunded", blameless } = refund;
  if (hasEntry(scope, "reversals", jobId)) return;
  // A hold can have made only a part of a matured earning pending again.
  const [pending] = maturingTable.deleteReturning(scope.db, ["amountMicros"], "WHERE job_id = ?", jobId);
  const pendingMicros = pending?.amountMicros ?? 0;
  postEntry(scope, "earning_reversed", pendingMicros, { jobId, reason, row: jobId });
  postEntry(scope, "matured_earning_reversed", chargeMicros - feeMicros - pendingMicros, { jobId, reason });
  postEntry(scope, "fee_reversed", feeMicros, { jobId, reason });
  endHolds(scope, jobId);
  if (!blameless) recordFailure(scope);
}

/** Makes a batch of the earnings whose waiting period has ended available to pay out. */
export function matureEarnings(scope: Scope): void {
  const due = "WHERE job_id IN (SELECT job_id FROM maturing WHERE due_ms <= ? LIMIT ?)";
  const matured = maturingTable.deleteReturning(
    scope.db,
    ["jobId", "amountMicros"],
    due,
    scope.nowMs,
    DUE_BATCH,
  );
  const totalMicros = matured.reduce((sum, { amountMicros }) => sum + amountMicros, 0);
  const row = matured.map(({ jobId, amountMicros }) => ({ key: jobId, micros: amountMicros }));
  postEntry(scope, "maturity", totalMicros, { row });
  if (totalMicros > 0) schedulePayout(scope);
}

export const earningOperations = {
  /**
   * Applies the sales, refunds, holds and failures that buyers' accounts report.
   * A refund never arrives before its sale, because both go through the same outbox in order.
   */
  receiveAsProvider(scope: Scope, messages: ProviderMessage[]): void {
    for (const message of messages) {
      if (message.type === "sale") receiveSale(scope, message);
      else if (message.type === "refund") reverseSale(scope, message);
      else if (message.type === "hold") receiveHold(scope, message);
      else if (isFirstTime(scope, `failure/${message.jobId}`, FAILURE_DEDUPE_MS)) recordFailure(scope);
    }
  },

  listEarningHolds(scope: Scope, caller: KeyHash, query: PageQuery): Page<EarningHold> {
    authenticate(scope, caller);
    return readHoldPage(scope, query);
  },

  /** Turns matured earnings into credit, which can be spent but never paid out. */
  convertEarnings(
    scope: Scope,
    caller: KeyHash,
    amountUsd: number | undefined,
    idempotency: Idempotency,
  ): Entry {
    const { key } = authenticate(scope, caller);
    return postEntryOnce(scope, idempotency, () => {
      const refusal = findRestoreRefusal(scope);
      if (refusal) throw refusal;
      if (readProviderLimits(scope).standing === "suspended")
        throw new CapstanError(
          "forbidden",
          "Earnings are held while the operator has this provider suspended.",
        );
      const { earnings_available: availableMicros, earnings_pending: pendingMicros } = readBalances(scope);
      const amountMicros = amountUsd === undefined ? availableMicros : toMicros(amountUsd);
      if (amountMicros <= 0 || amountMicros > availableMicros) {
        const message = `Only matured earnings can become credit: ${formatMicros(availableMicros)} has matured, and ${formatMicros(pendingMicros)} has not.`;
        throw new CapstanError("insufficient_quota", message, { param: "amount_usd" });
      }
      audit(scope, key.id, "earnings.converted", scope.organizationId, { amount_usd: toUsd(amountMicros) });
      postEntry(scope, "conversion", amountMicros, {});
    });
  },
};
