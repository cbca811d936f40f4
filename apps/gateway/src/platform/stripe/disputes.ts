// Reads Stripe's refunds, disputes and early fraud warnings, and reports each to the account that made the payment.

import type Stripe from "stripe";
import { logFailure } from "../log.ts";
import { CapstanMetadata, CURRENCY, fromCents, isDefiniteRefusal } from "./client.ts";
import { type Clawback, type PaymentRecorder, readPaymentIntent, stripeId } from "./updates.ts";

type ClawbackObject = Stripe.Refund | Stripe.Dispute | Stripe.Radar.EarlyFraudWarning;
type FindRecorder = (organizationId: string) => PaymentRecorder;

/** Asks Stripe for the present state of a clawback, in case an event about it was lost. */
export type ClawbackCheck = { type: "check_clawback" } & Pick<Clawback, "id" | "kind">;

/** Any other status is that of a chargeback that is not decided. */
const DISPUTE_STAGES: Record<string, Clawback["stage"]> = {
  warning_needs_response: "opened",
  warning_under_review: "opened",
  warning_closed: "dropped",
  lost: "taken",
  prevented: "prevented",
  won: "undone",
};

/** Returns the US cents that a balance transaction of a dispute added to the platform's balance, before any fee. */
function movedCents(dispute: Stripe.Dispute, transaction: Stripe.BalanceTransaction): number {
  const { amount, currency, exchange_rate: rate } = transaction;
  if (currency === CURRENCY) return amount;
  if (dispute.currency !== CURRENCY || !rate) return 0;
  const cents = Math.round(amount / rate);
  // Stripe rounded the converted amount, so converting it back can miss the disputed amount slightly.
  const isWhole = Math.abs(Math.abs(cents) - dispute.amount) <= Math.ceil(1 / rate);
  return isWhole ? Math.sign(cents) * dispute.amount : cents;
}

function readDispute(dispute: Stripe.Dispute): Clawback {
  const transactions = dispute.balance_transactions.filter(({ reporting_category: category }) =>
    ["dispute", "dispute_reversal"].includes(category),
  );
  const withdrawnCents = transactions.reduce((sum, each) => sum - movedCents(dispute, each), 0);
  return {
    id: dispute.id,
    kind: "Dispute",
    stage: DISPUTE_STAGES[dispute.status] ?? "withdrawn",
    amountMicros: fromCents(dispute.amount),
    reason: dispute.reason,
    funds: { withdrawnMicros: fromCents(Math.max(0, withdrawnCents)), movements: transactions.length },
  };
}

function readClawback(object: ClawbackObject, intent: Stripe.PaymentIntent): Clawback {
  if (object.object === "dispute") return readDispute(object);
  const { id } = object;
  if (object.object === "refund") {
    const stage = object.status === "failed" || object.status === "canceled" ? "undone" : "taken";
    return { id, kind: "Refund", stage, amountMicros: fromCents(object.amount) };
  }
  const stage = object.actionable ? "opened" : "dropped";
  const amountMicros = fromCents(intent.amount_received);
  return { id, kind: "Warning", stage, amountMicros, reason: object.fraud_type };
}

/**
 * Applies a refund, a dispute or an early fraud warning. It is safe to repeat, and an older copy of the object changes
 * nothing. An object about a payment that Capstan did not create has no effect.
 */
export async function applyClawback(
  stripe: Stripe,
  object: ClawbackObject,
  findRecorder: FindRecorder,
): Promise<void> {
  const intentId = stripeId(object.payment_intent ?? null);
  if (!intentId) return;
  const intent = await stripe.paymentIntents.retrieve(intentId);
  const owner = CapstanMetadata.safeParse(intent.metadata).data;
  if (!owner) return;
  const recorder = findRecorder(owner.capstan_organization);
  // The payment's own events may be late or lost. If it cannot be credited, the account takes nothing back either.
  await recorder.recordPayment(owner.capstan_id, readPaymentIntent(intent));
  await recorder.recordClawback(owner.capstan_id, readClawback(object, intent));
}

/** Applies a dispute as it is now, since an event holds it as it was when the event was made. */
export const applyPresentDispute = async (stripe: Stripe, id: string, findRecorder: FindRecorder) =>
  applyClawback(stripe, await stripe.disputes.retrieve(id), findRecorder);

function retrieveClawback(stripe: Stripe, { id, kind }: ClawbackCheck): Promise<ClawbackObject> {
  if (kind === "Refund") return stripe.refunds.retrieve(id);
  return kind === "Dispute" ? stripe.disputes.retrieve(id) : stripe.radar.earlyFraudWarnings.retrieve(id);
}

/** A check that Stripe refuses is logged and not repeated, since the account asks for another later. */
export async function checkClawback(
  stripe: Stripe,
  check: ClawbackCheck,
  account: PaymentRecorder,
): Promise<void> {
  try {
    await applyClawback(stripe, await retrieveClawback(stripe, check), () => account);
  } catch (error) {
    if (!isDefiniteRefusal(error)) throw error;
    logFailure("clawback_check_refused", error, { clawback: check.id });
  }
}
