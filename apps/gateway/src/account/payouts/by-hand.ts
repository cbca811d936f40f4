// Payouts that the operator makes outside Stripe, such as by bank transfer, and then records.
import {
  CapstanError,
  formatMicros,
  type ManualPayoutRequest,
  type Payout,
  toMicros,
} from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { postEntry, readBalances } from "../money/ledger.ts";
import { notifyEvent } from "../notifications.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { describePayout, payouts, presentPayout, requirePayout } from "./payout-store.ts";
import { reschedulePayout } from "./payouts.ts";
import { startWaitingPeriod } from "./waiting-period.ts";

/**
 * Stripe cannot tell a restore of the payouts that were made by hand after the backup. A provider that is paid that
 * way therefore waits, so that the operator can record them again.
 */
export function waitIfPaidByHand(scope: Scope): void {
  if (readBalances(scope).paid_by_hand > 0) startWaitingPeriod(scope, "restored");
}

export const manualPayoutOperations = {
  /** `id` is derived from the reference, so a repeat finds the earlier payout however late it comes. */
  recordManualPayout(scope: Scope, id: string, { amount_usd, reference }: ManualPayoutRequest): Payout {
    requireProfile(scope);
    const amountMicros = toMicros(amount_usd);
    const earlier = payouts.find(scope, id);
    if (earlier?.amountMicros === amountMicros && earlier.status === "paid") return presentPayout(earlier);
    if (earlier) {
      const message = `This reference is that of payout ${id}, of ${formatMicros(earlier.amountMicros)}, whose status is ${earlier.status}. Give a new payout its own reference.`;
      throw new CapstanError("conflict", message, { param: "reference" });
    }
    const { earnings_available } = readBalances(scope);
    if (amountMicros > earnings_available) {
      const message = `A payout is at most what has matured: ${formatMicros(earnings_available)}.`;
      throw new CapstanError("insufficient_quota", message, { param: "amount_usd" });
    }
    const payout = payouts.save(scope, {
      id,
      status: "paid",
      scheduled: false,
      byHand: true,
      reference,
      amountMicros,
      failureReason: null,
      createdMs: scope.nowMs,
    });
    postEntry(scope, "payout_by_hand", amountMicros, describePayout(id));
    reschedulePayout(scope);
    audit(scope, "operator", "payout.recorded", id, { amount_usd });
    notifyEvent(scope, "payout.paid", presentPayout(payout));
    return presentPayout(payout);
  },

  /** Undoes a payout that was recorded by mistake, or that the bank returned. A repeat changes nothing. */
  cancelManualPayout(scope: Scope, id: string, reason: string): Payout {
    const before = requirePayout(scope, id);
    if (!before.byHand)
      throw new CapstanError("conflict", "This payout went through Stripe. Reverse its transfer there.");
    if (before.status === "failed") return presentPayout(before);
    const after = payouts.save(scope, { ...before, status: "failed", failureReason: reason });
    postEntry(scope, "payout_by_hand_undone", after.amountMicros, describePayout(id));
    reschedulePayout(scope);
    audit(scope, "operator", "payout.cancelled", id, {});
    notifyEvent(scope, "payout.failed", presentPayout(after));
    return presentPayout(after);
  },
};
