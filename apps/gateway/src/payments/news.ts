import type Stripe from "stripe";
import type { Clawback } from "../account/payments/clawbacks.ts";
import type { PaymentNews } from "../account/payments/top-ups.ts";
import { CURRENCY, fromCents } from "./stripe.ts";

export const idOf = (object: string | { id: string } | null): string | undefined =>
  typeof object === "string" ? object : object?.id;

/** Money in any other currency matches no top-up. */
const paidMicros = (currency: string | null, cents: number | null): number =>
  currency === CURRENCY ? fromCents(cents ?? 0) : 0;

export function newsOfIntent(intent: Stripe.PaymentIntent): PaymentNews {
  if (intent.status === "processing") return { status: "processing" };
  if (intent.status !== "succeeded") {
    const reason =
      intent.last_payment_error?.message ?? "The payment needs its owner's approval, or was cancelled.";
    return { status: "failed", reason, final: false };
  }
  const [customer, paymentMethod] = [idOf(intent.customer), idOf(intent.payment_method)];
  const isSaved = intent.setup_future_usage === "off_session" && customer && paymentMethod;
  return {
    status: "succeeded",
    amountMicros: paidMicros(intent.currency, intent.amount_received),
    ...(isSaved && { savedMethod: { customer, paymentMethod } }),
  };
}

/** A session that is `complete` may not be paid: a bank debit takes days. */
export const newsOfSession = (session: Stripe.Checkout.Session): PaymentNews =>
  session.payment_status === "paid"
    ? { status: "succeeded", amountMicros: paidMicros(session.currency, session.amount_total) }
    : { status: "processing" };

export function clawbackOfRefund({ id, amount, status }: Stripe.Refund): Clawback {
  const stage = status === "failed" || status === "canceled" ? "undone" : "taken";
  return { id, kind: "Refund", stage, amountMicros: fromCents(amount) };
}

function stageOfDispute(type: string, status: string): Clawback["stage"] {
  if (type === "charge.dispute.funds_reinstated" || status === "won") return "undone";
  if (status === "lost") return "taken";
  if (type === "charge.dispute.funds_withdrawn") return "withdrawn";
  return type === "charge.dispute.closed" ? "dropped" : "opened";
}

export const clawbackOfDispute = (type: string, { id, amount, status }: Stripe.Dispute): Clawback => ({
  id,
  kind: "Dispute",
  stage: stageOfDispute(type, status),
  amountMicros: fromCents(amount),
});
