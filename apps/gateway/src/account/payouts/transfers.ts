// Enters what Stripe reports of payouts' transfers. Reports may be repeated, and may come in any order.
import type { Payout } from "@capstan/protocol";
import type { PastTransfer, TransferUpdate } from "../../platform/stripe/transfers.ts";
import { postEntry, readBalances } from "../money/ledger.ts";
import { notifyEvent } from "../notifications.ts";
import type { Scope } from "../scope.ts";
import { describePayout, type PayoutRecord, payouts, presentPayout, requirePayout } from "./payout-store.ts";
import { reschedulePayout, schedulePayout } from "./payouts.ts";
import { startWaitingPeriod } from "./waiting-period.ts";

/** Reconciliation looks among this many of an account's latest payouts. */
const CHECKED_PAYOUTS = 100;

function endPayout(
  scope: Scope,
  before: PayoutRecord,
  outcome: { status: "paid"; transfer: string } | { status: "failed"; reason: string },
): PayoutRecord {
  const { status } = outcome;
  const failureReason = status === "failed" ? outcome.reason : null;
  const after = payouts.save(scope, { ...before, status, failureReason });
  const transfer = status === "paid" ? outcome.transfer : undefined;
  postEntry(scope, `payout_${status}`, after.amountMicros, describePayout(after.id, transfer));
  scope.log(`payout_${status}`, { payout: after.id });
  notifyEvent(scope, `payout.${status}`, presentPayout(after));
  if (status === "failed") schedulePayout(scope);
  return after;
}

function updatePending(scope: Scope, payout: PayoutRecord, update: TransferUpdate): PayoutRecord {
  if (update.status === "sending")
    return payouts.save(scope, { ...payout, isUnsent: false, failureReason: null });
  if (update.status !== "blocked") return endPayout(scope, payout, update);
  // Failing a transfer that may have been made could pay its earnings twice.
  return payout.isUnsent
    ? endPayout(scope, payout, { status: "failed", reason: update.reason })
    : payouts.save(scope, { ...payout, failureReason: update.reason });
}

/** Stripe reports the total that it has taken back, which only grows. A smaller total is an older report. */
function applyReversal(scope: Scope, before: PayoutRecord, transfer: string, totalMicros: number): void {
  const reversedMicros = Math.min(totalMicros, before.amountMicros);
  const addedMicros = reversedMicros - (before.reversedMicros ?? 0);
  if (addedMicros <= 0) return;
  const after = payouts.save(scope, { ...before, reversedMicros });
  postEntry(scope, "payout_reversed", addedMicros, describePayout(after.id, transfer));
  notifyEvent(scope, "payout.reversed", presentPayout(after));
  startWaitingPeriod(scope, "reversed");
  reschedulePayout(scope);
}

/** Enters a payout that Stripe has already made. */
export function recordPastPayout(scope: Scope, past: PastTransfer): void {
  const { id, transfer, amountMicros, reversedMicros = 0, createdMs } = past;
  const payout = {
    id,
    status: "paid",
    scheduled: false,
    amountMicros,
    failureReason: null,
    createdMs,
  } as const;
  postEntry(scope, "payout", amountMicros, describePayout(id));
  postEntry(scope, "payout_paid", amountMicros, describePayout(id, transfer));
  applyReversal(scope, payouts.save(scope, payout), transfer, reversedMicros);
}

/** Describes each payout that will stay pending until the operator mends the Stripe key. */
export function describeBlockedPayouts(scope: Scope): string[] {
  if (readBalances(scope).transfers === 0) return [];
  return payouts
    .page(scope, { limit: CHECKED_PAYOUTS })
    .items.filter(({ status, failureReason }) => status === "pending" && failureReason !== null)
    .map(
      ({ id }) =>
        `Payout ${id} may have been sent. It is pending until STRIPE_SECRET_KEY may read transfers.`,
    );
}

export const transferOperations = {
  /** Applies what is known of a payout's transfer, and returns the payout's status. A repeat changes nothing. */
  recordTransfer(scope: Scope, id: string, update: TransferUpdate): Payout["status"] {
    const before = requirePayout(scope, id);
    const after = before.status === "pending" ? updatePending(scope, before, update) : before;
    if (after.status === "paid" && update.status === "paid")
      applyReversal(scope, after, update.transfer, update.reversedMicros ?? 0);
    return after.status;
  },
};
