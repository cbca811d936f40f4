import type { TopUp } from "@capstan/protocol";
import { logWarning } from "../../platform/log.ts";
import type { Payment, PaymentUpdate } from "../../platform/stripe/updates.ts";
import { postEntry } from "../money/ledger.ts";
import { notifyEvent } from "../notifications.ts";
import type { Scope } from "../scope.ts";
import { endAutoTopUp, NEEDS_APPROVAL } from "./auto-top-up.ts";
import { scheduleCheck } from "./checks.ts";
import { saveMethod } from "./saved-method.ts";
import { presentTopUp, requireTopUp, type TopUpRecord, topUps } from "./top-ups.ts";

/**
 * Stripe's events arrive in any order, so a top-up's status only moves to a higher rank.
 * `succeeded` ranks highest, because money that has arrived must be credited whatever was reported before.
 */
const STATUS_RANK: Record<TopUp["status"], number> = {
  open: 0,
  processing: 1,
  expired: 2,
  failed: 2,
  succeeded: 3,
};

/** A payment of an unexpected amount is checked after this long, unless an event has explained it by then. */
const CONFIRM_AFTER_MS = 30_000;

type Change = Pick<TopUpRecord, "status"> & Partial<TopUpRecord>;

function advance(scope: Scope, before: TopUpRecord, change: Change): void {
  if (STATUS_RANK[change.status] <= STATUS_RANK[before.status]) return;
  const after = topUps.save(scope, { ...before, failureReason: null, ...change });
  const { id, status } = after;
  if (status === "succeeded") {
    const subject = { reason: `Top-up ${id}`, row: id };
    postEntry(scope, "top_up", after.amountMicros, subject);
    postEntry(scope, "tax", after.taxMicros ?? 0, subject);
  }
  scope.log(`top_up_${status}`, { top_up: id });
  if (status !== "succeeded" && status !== "failed") return;
  notifyEvent(scope, `top_up.${status}`, presentTopUp(after));
  if (status === "succeeded" || after.automatic) scheduleCheck(scope, id, 0);
  if (after.automatic) endAutoTopUp(scope, after);
}

/** Credits what was paid before tax. If that is not what was asked, Stripe is first asked for the whole payment. */
function credit(scope: Scope, before: TopUpRecord, payment: Payment): void {
  const { amountMicros, taxMicros = 0, paymentIntent, otherCurrency, isChecked } = payment;
  const isExpected = amountMicros === before.amountMicros && !otherCurrency;
  if (otherCurrency && before.status === "failed" && before.paymentIntent === paymentIntent) return;
  if (!isExpected && !isChecked) {
    // Only an undecided top-up is checked, and this one may have been taken for expired.
    topUps.save(scope, { ...before, status: "processing" });
    scheduleCheck(scope, before.id, CONFIRM_AFTER_MS);
    return;
  }
  if (!isExpected)
    logWarning("top_up_amount_differs", {
      organization: scope.organizationId,
      top_up: before.id,
      currency: otherCurrency,
    });
  if (otherCurrency) {
    const failureReason = `It was paid in ${otherCurrency.toUpperCase()}, and credit is sold only in US dollars. Ask the operator to refund it.`;
    advance(scope, before, { status: "failed", failureReason, paymentIntent });
  } else
    advance(scope, before, {
      status: "succeeded",
      amountMicros,
      taxMicros,
      paymentIntent,
      awaitsMethod: before.awaitsMethod ?? true,
    });
}

function recordSuccess(scope: Scope, before: TopUpRecord, payment: Payment): void {
  const { savedMethod, paymentIntent = before.paymentIntent } = payment;
  if (before.status !== "succeeded") credit(scope, before, payment);
  const after = requireTopUp(scope, before.id);
  // With tax, the PaymentIntent's event can bring the method before the session's event brings the credit.
  const isMethodNew =
    savedMethod && after.awaitsMethod !== false && (after.awaitsMethod || after.status === "processing");
  if (isMethodNew) saveMethod(scope, after, savedMethod);
  if (isMethodNew || paymentIntent !== after.paymentIntent)
    topUps.save(scope, { ...after, paymentIntent, ...(isMethodNew && { awaitsMethod: false }) });
}

/**
 * Applies Stripe's report of a payment. Credit is added only when the top-up's status changes to
 * `succeeded`, so neither a repeated event nor a second event about the same payment can add it twice.
 */
function recordPayment(scope: Scope, id: string, update: PaymentUpdate): void {
  const before = requireTopUp(scope, id);
  if (update.status === "succeeded") recordSuccess(scope, before, update);
  else if (update.status === "canceled") {
    // Stripe cancels the payment of a checkout that expires.
    const isAbandoned = before.status === "open" && !before.automatic;
    advance(
      scope,
      before,
      isAbandoned ? { status: "expired" } : { status: "failed", failureReason: "The payment was cancelled." },
    );
  } else if (update.status !== "failed") advance(scope, before, { status: update.status });
  // After any other failure, the buyer can still pay at the same checkout.
  else if (update.final || before.automatic) {
    const failureReason = update.needsApproval && before.automatic ? NEEDS_APPROVAL : update.reason;
    advance(scope, before, { status: "failed", failureReason });
  }
}

export const outcomeOperations = { recordPayment };
