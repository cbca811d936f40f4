import { CapstanError, formatMicros, toMicros, toUsd } from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { booleanColumn, nullable, numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { DUE_BATCH } from "../../platform/durable/deadlines.ts";
import { type Idempotency, isFirstTime } from "../../platform/durable/idempotency.ts";
import { Table } from "../../platform/durable/table.ts";
import { DAY_MS } from "../../platform/time.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import type { ProviderMessage, Sale } from "../messages.ts";
import { findRestoreRefusal } from "../money/billing-state.ts";
import { type Entry, hasEntry, postEntry, postEntryOnce, readBalances } from "../money/ledger.ts";
import { schedulePayout } from "../payouts/payouts.ts";
import { isOnProbation, recordFailure, recordSuccess } from "../provider/standing.ts";
import type { Scope } from "../scope.ts";

/**
 * An earning matures when it becomes available to pay out. That time is rounded up to one of this many steps
 * in the waiting period, so that sales share an alarm and a ledger entry. For 7 days, a step is an hour.
 */
const MATURITY_STEPS = 168;
/** A `failure` message is remembered this long, which is longer than any message is likely to be repeated for. */
const FAILURE_DEDUPE_MS = 2 * DAY_MS;

const maturingTable = new Table("maturing", {
  jobId: textColumn,
  amountMicros: numberColumn,
  dueMs: numberColumn,
  /** This is null for a sale that an earlier release recorded. */
  buyer: nullable(textColumn),
  uninspected: booleanColumn,
});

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
  });
  recordSuccess(scope, buyer);
}

/**
 * Takes back the earning of a refunded sale.
 * If it has matured and been paid out, later earnings cover the debt.
 */
function reverseSale(scope: Scope, { jobId, chargeMicros, feeMicros }: Sale): void {
  if (hasEntry(scope, "reversals", jobId)) return;
  const [pending] = maturingTable.deleteReturning(scope.db, ["jobId"], "WHERE job_id = ?", jobId);
  postEntry(scope, pending ? "earning_reversed" : "matured_earning_reversed", chargeMicros - feeMicros, {
    jobId,
    row: jobId,
  });
  postEntry(scope, "fee_reversed", feeMicros, { jobId });
  recordFailure(scope);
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
   * Applies the sales, refunds and failures that buyers' accounts report.
   * A refund never arrives before its sale, because both go through the same outbox in order.
   */
  receiveAsProvider(scope: Scope, messages: ProviderMessage[]): void {
    for (const message of messages) {
      if (message.type === "sale") receiveSale(scope, message);
      else if (message.type === "refund") reverseSale(scope, message);
      else if (isFirstTime(scope, `failure/${message.jobId}`, FAILURE_DEDUPE_MS)) recordFailure(scope);
    }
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
