import { type Billing, type BillingChanges, CapstanError, toMicros, toUsd } from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { earliestDueMs } from "../../platform/durable/deadlines.ts";
import { isoTime } from "../../platform/time.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { billing } from "../money/billing-state.ts";
import { reschedulePayout } from "../payouts/payouts.ts";
import type { Scope } from "../scope.ts";
import { checkMinimum, maximumTopUpMicros, minimumTopUpMicros } from "./amounts.ts";
import { autoTopUpMonthMicros, startAutoTopUpIfDue } from "./auto-top-up.ts";

function nextDueTime({ db }: Scope, table: string): string | null {
  const dueMs = earliestDueMs(db, [table]);
  return dueMs === Infinity ? null : isoTime(dueMs);
}

function getBilling(scope: Scope, caller: KeyHash): Billing {
  authenticate(scope, caller);
  const state = billing.read(scope);
  return {
    object: "billing",
    stripe_configured: scope.settings.stripe !== null,
    low_balance_usd: toUsd(state.lowBalanceMicros),
    top_up_minimum_usd: toUsd(minimumTopUpMicros(scope)),
    top_up_maximum_usd: toUsd(maximumTopUpMicros(scope)),
    adds_tax: scope.settings.stripe?.addsTax === true,
    has_payment_method: state.savedMethod !== null,
    auto_top_up: state.autoTopUp,
    auto_top_up_paused: state.autoTopUpPaused,
    auto_top_up_month_usd: toUsd(autoTopUpMonthMicros(state, scope.nowMs)),
    disputed: state.openDisputes.length > 0,
    payout_schedule: state.payoutSchedule,
    payout_minimum_usd: toUsd(scope.settings.payoutMinimumMicros),
    next_payout_at: nextDueTime(scope, "next_payout"),
    next_maturity_at: nextDueTime(scope, "maturing"),
  };
}

export const billingOperations = {
  getBilling,

  changeBilling(scope: Scope, caller: KeyHash, changes: BillingChanges): Billing {
    const { key } = authenticate(scope, caller);
    const { low_balance_usd, auto_top_up, payout_schedule } = changes;
    if (auto_top_up && !billing.read(scope).savedMethod) {
      const message =
        "Auto top-up needs a saved payment method. Pay one top-up with `save_payment_method` first.";
      throw new CapstanError("conflict", message, { param: "auto_top_up" });
    }
    if (auto_top_up) checkMinimum(scope, toMicros(auto_top_up.amount_usd), "auto_top_up.amount_usd");
    billing.update(scope, {
      ...(low_balance_usd !== undefined && { lowBalanceMicros: toMicros(low_balance_usd) }),
      ...(auto_top_up !== undefined && { autoTopUp: auto_top_up, autoTopUpPaused: null }),
      ...(payout_schedule !== undefined && { payoutSchedule: payout_schedule }),
    });
    if (payout_schedule !== undefined) reschedulePayout(scope);
    startAutoTopUpIfDue(scope);
    audit(scope, key.id, "billing.updated", scope.organizationId, changes);
    return getBilling(scope, caller);
  },
};
