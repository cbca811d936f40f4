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

export interface Payment {
  status: "succeeded";
  /** What was paid before tax, if the tax is known, and otherwise all that was paid. */
  amountMicros: number;
  /** A checkout's PaymentIntent does not tell how much of it is tax. */
  taxMicros?: number;
  paymentIntent?: string;
  savedMethod?: SavedMethod;
  /** Set if it was paid in a currency other than US dollars, which the amounts are then not in. */
  otherCurrency?: string;
  /** Whether Stripe was asked for the whole payment. Only then is an unexpected amount acted on. */
  isChecked?: boolean;
}

/** The state of a top-up's payment, as Stripe reports it. */
export type PaymentUpdate =
  | Payment
  | { status: "processing" | "expired" | "canceled" }
  /** In Checkout a declined payment is not `final`, because the buyer may try another card. */
  | { status: "failed"; reason: string; final: boolean; needsApproval?: boolean };

/** Stripe's ids for a card or bank account that may be charged while its owner is away. */
export interface SavedMethod {
  customer: string;
  paymentMethod: string;
  /** When its owner saved it. An earlier release did not store this. */
  savedMs?: number;
}

export interface PaymentLinks {
  receiptUrl: string | null;
  invoiceUrl: string | null;
}

/** Records what Stripe reports. An organization's `Account` implements this. */
export interface PaymentRecorder extends TransferRecorder {
  recordPayment(topUpId: string, update: PaymentUpdate): Promise<void>;
  recordClawback(topUpId: string, update: Clawback): Promise<void>;
}

export const stripeId = (object: string | { id: string } | null): string | undefined =>
  typeof object === "string" ? object : object?.id;

/** The metadata in which an automatic top-up's PaymentIntent says how many of its cents are tax. */
export const TAX_METADATA = "capstan_tax_cents";

export function readIntentTaxMicros({ metadata }: Stripe.PaymentIntent): number | undefined {
  const cents = metadata[TAX_METADATA];
  return cents === undefined ? undefined : fromCents(Number(cents));
}

const noteCurrency = (currency: string | null) =>
  currency === CURRENCY ? {} : { otherCurrency: currency ?? "no currency" };

export function readPaymentIntent(intent: Stripe.PaymentIntent): PaymentUpdate {
  if (intent.status === "processing") return { status: "processing" };
  if (intent.status === "canceled") return { status: "canceled" };
  if (intent.status !== "succeeded") {
    const error = intent.last_payment_error;
    const needsApproval = intent.status === "requires_action" || error?.code === "authentication_required";
    return {
      status: "failed",
      reason: error?.message ?? "The payment was not made.",
      final: false,
      needsApproval,
    };
  }
  const [customer, paymentMethod] = [stripeId(intent.customer), stripeId(intent.payment_method)];
  const isSaved = intent.setup_future_usage === "off_session" && customer && paymentMethod;
  const taxMicros = readIntentTaxMicros(intent);
  return {
    status: "succeeded",
    amountMicros: fromCents(intent.amount_received) - (taxMicros ?? 0),
    taxMicros,
    paymentIntent: intent.id,
    ...noteCurrency(intent.currency),
    ...(isSaved && { savedMethod: { customer, paymentMethod, savedMs: intent.created * 1000 } }),
  };
}

/** A session that is `complete` may not be paid yet, because a bank debit takes days. */
export function readCheckoutSession(session: Stripe.Checkout.Session): PaymentUpdate {
  if (session.payment_status !== "paid") return { status: "processing" };
  const taxMicros = fromCents(session.total_details?.amount_tax ?? 0);
  return {
    status: "succeeded",
    amountMicros: fromCents(session.amount_total ?? 0) - taxMicros,
    taxMicros,
    paymentIntent: stripeId(session.payment_intent),
    ...noteCurrency(session.currency),
  };
}
