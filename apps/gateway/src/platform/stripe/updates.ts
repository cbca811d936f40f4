import type Stripe from "stripe";
import { CURRENCY, fromCents } from "./client.ts";
import type { TransferRecorder } from "./transfers.ts";

/** A refund or a dispute, which returns some or all of a top-up to its payer, or a warning of fraud. */
export interface Clawback {
  /** Stripe's id. */
  id: string;
  kind: "Refund" | "Dispute" | "Warning";
  /**
   * An inquiry or a warning is `opened`, and `dropped` if nothing comes of it. An undecided chargeback is `withdrawn`.
   * `taken` is a refund that was made or a dispute that was lost. `undone` is a refund that failed or a dispute that
   * was won. `prevented` is a dispute that Stripe's dispute prevention ended.
   */
  stage: "opened" | "dropped" | "withdrawn" | "taken" | "prevented" | "undone";
  amountMicros: number;
  /** Stripe's code for the reason of a dispute or a warning. */
  reason?: string;
  /** What a dispute's balance transactions have taken in all, and how many there are. Their number only grows. */
  funds?: { withdrawnMicros: number; movements: number };
}

/** A top-up that was started at Stripe, whether or not it was paid. */
export interface PastTopUp {
  id: string;
  amountMicros: number;
  automatic: boolean;
  createdMs: number;
}

/** The state of a top-up's payment, as Stripe reports it. */
export type PaymentUpdate =
  | { status: "succeeded"; amountMicros: number; savedMethod?: SavedMethod }
  | { status: "processing" | "expired" }
  /** In Checkout a declined payment is not `final`, because the buyer may try another card. */
  | { status: "failed"; reason: string; final: boolean };

/** Stripe's ids for a card or bank account that may be charged while its owner is away. */
export interface SavedMethod {
  customer: string;
  paymentMethod: string;
}

/** Records what Stripe reports. An organization's `Account` implements this. */
export interface PaymentRecorder extends TransferRecorder {
  recordPayment(topUpId: string, update: PaymentUpdate): Promise<void>;
  recordClawback(topUpId: string, update: Clawback): Promise<void>;
}

export const stripeId = (object: string | { id: string } | null): string | undefined =>
  typeof object === "string" ? object : object?.id;

/** A payment in any other currency counts as zero, so that it matches no top-up. */
const paidMicros = (currency: string | null, cents: number | null): number =>
  currency === CURRENCY ? fromCents(cents ?? 0) : 0;

export function readPaymentIntent(intent: Stripe.PaymentIntent): PaymentUpdate {
  if (intent.status === "processing") return { status: "processing" };
  if (intent.status !== "succeeded") {
    const reason =
      intent.last_payment_error?.message ?? "The payment needs its owner's approval, or was cancelled.";
    return { status: "failed", reason, final: false };
  }
  const [customer, paymentMethod] = [stripeId(intent.customer), stripeId(intent.payment_method)];
  const isSaved = intent.setup_future_usage === "off_session" && customer && paymentMethod;
  return {
    status: "succeeded",
    amountMicros: paidMicros(intent.currency, intent.amount_received),
    ...(isSaved && { savedMethod: { customer, paymentMethod } }),
  };
}

/** A session that is `complete` may not be paid yet, because a bank debit takes days. */
export const readCheckoutSession = (session: Stripe.Checkout.Session): PaymentUpdate =>
  session.payment_status === "paid"
    ? { status: "succeeded", amountMicros: paidMicros(session.currency, session.amount_total) }
    : { status: "processing" };
