// Asks Stripe what has become of a top-up. This repairs any event that was lost, and fetches the receipt and the invoice.

import type Stripe from "stripe";
import { logFailure } from "../log.ts";
import { ignoreForbidden, isMissing, withoutSecrets } from "./client.ts";
import { findInvoice, findPaymentIntent, findSession, type Sought } from "./search.ts";
import {
  type PaymentLinks,
  type PaymentRecorder,
  type PaymentUpdate,
  readCheckoutSession,
  readPaymentIntent,
  stripeId,
} from "./updates.ts";

export interface CheckCommand extends Sought {
  type: "check";
  automatic: boolean;
  session?: string;
  paymentIntent?: string;
  /** Whether it is too late for a checkout to be paid, so that one that Stripe does not know has expired. */
  isOverdue: boolean;
  /** Whether an automatic top-up has failed. It may have done so before it had a PaymentIntent. */
  hasFailed: boolean;
  /** Whether it has been credited and has its links, which leaves only refunds and disputes to look for. */
  isComplete: boolean;
}

export interface CheckRecorder extends PaymentRecorder {
  recordLinks(topUpId: string, links: PaymentLinks): Promise<void>;
}

interface Reading {
  update?: PaymentUpdate;
  intent?: Stripe.PaymentIntent;
  invoice?: Stripe.Invoice;
}

function ignoreMissing(error: unknown): undefined {
  if (!isMissing(error)) throw error;
  return undefined;
}

async function readCheckout(stripe: Stripe, command: CheckCommand): Promise<Reading> {
  const session = command.session
    ? await stripe.checkout.sessions.retrieve(command.session).catch(ignoreMissing)
    : await findSession(stripe, command);
  if (!session) return command.isOverdue ? { update: { status: "expired" } } : {};
  if (session.status === "expired") return { update: { status: "expired" } };
  const [intentId, invoiceId] = [stripeId(session.payment_intent), stripeId(session.invoice)];
  if (session.status === "open" || !intentId) return {};

  const intent = await stripe.paymentIntents.retrieve(intentId);
  const [payment, update] = [readPaymentIntent(intent), readCheckoutSession(session)];
  // A complete session cannot be tried again.
  if (payment.status === "failed" && intent.status === "requires_payment_method")
    return { update: { ...payment, final: true } };
  if (update.status !== "succeeded") return { update: payment.status === "canceled" ? payment : update };
  const invoice = invoiceId ? await stripe.invoices.retrieve(invoiceId).catch(ignoreForbidden) : undefined;
  return { update: { ...payment, ...update }, intent, invoice };
}

async function readCharge(stripe: Stripe, command: CheckCommand): Promise<Reading> {
  const intent = command.paymentIntent
    ? await stripe.paymentIntents.retrieve(command.paymentIntent)
    : await findPaymentIntent(stripe, command);
  const customer = command.customer ?? stripeId(intent?.customer ?? null);
  const invoice = customer ? await findInvoice(stripe, { ...command, customer }).catch(ignoreForbidden) : undefined;
  return { update: intent && readPaymentIntent(intent), intent, invoice };
}

/** Marks an automatic top-up's invoice as paid, or voids it, so that no tax is reported for a payment that failed. */
async function closeInvoice(stripe: Stripe, { intent, invoice }: Reading, hasFailed: boolean) {
  if (invoice?.status !== "open") return invoice;
  if (intent?.status === "succeeded")
    return stripe.invoices.attachPayment(invoice.id, { payment_intent: intent.id });
  return hasFailed ? stripe.invoices.voidInvoice(invoice.id) : invoice;
}

async function check(stripe: Stripe, command: CheckCommand, account: CheckRecorder): Promise<void> {
  if (command.isComplete && command.paymentIntent) return checkClawbacks(command.paymentIntent);
  const reading = await (command.automatic ? readCharge : readCheckout)(stripe, command);
  const { update, intent } = reading;
  if (update)
    await account.recordPayment(command.id, update.status === "succeeded" ? { ...update, isChecked: true } : update);
  if (intent?.status === "succeeded") await checkClawbacks(intent.id);

  const invoice = command.automatic ? await closeInvoice(stripe, reading, command.hasFailed) : reading.invoice;
  const chargeId = intent?.status === "succeeded" ? stripeId(intent.latest_charge) : undefined;
  if (!chargeId) return;
  const charge = await stripe.charges.retrieve(chargeId).catch(ignoreForbidden);
  await account.recordLinks(command.id, {
    receiptUrl: charge?.receipt_url ?? null,
    invoiceUrl: invoice?.status === "paid" ? (invoice.hosted_invoice_url ?? null) : null,
  });
}

async function checkClawbacks(_id: string): Promise<void> {}

/** A check that fails is only logged, because the top-up's schedule has the next one. */
export const checkTopUp = (stripe: Stripe, command: CheckCommand, account: CheckRecorder): Promise<void> =>
  check(stripe, command, account).catch((error) =>
    logFailure("top_up_check_failed", withoutSecrets(error), { top_up: command.id }),
  );
