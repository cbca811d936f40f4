// Asks Stripe what has become of a top-up. This repairs any event that was lost, and fetches the receipt and the invoice.

import type Stripe from "stripe";
import { logFailure } from "../log.ts";
import { ignoreForbidden, isMissing, withoutSecrets } from "./client.ts";
import { applyClawback } from "./disputes.ts";
import { findInvoice, findPaymentIntent, findSession, type Sought } from "./search.ts";
import {
  type PaymentLinks,
  type PaymentRecorder,
  type PaymentUpdate,
  readCheckoutSession,
  readPaymentIntent,
  stripeId,
} from "./updates.ts";

/** A check reads this many of a payment's newest refunds, which is the most that Stripe lists at once. */
const MAX_CLAWBACKS = 100;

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
  const invoice = customer
    ? await findInvoice(stripe, { ...command, customer }).catch(ignoreForbidden)
    : undefined;
  return { update: intent && readPaymentIntent(intent), intent, invoice };
}

/** Marks an automatic top-up's invoice as paid, or voids it, so that no tax is reported for a payment that failed. */
async function closeInvoice(stripe: Stripe, { intent, invoice }: Reading, hasFailed: boolean) {
  if (invoice?.status !== "open") return invoice;
  if (intent?.status === "succeeded")
    return stripe.invoices.attachPayment(invoice.id, { payment_intent: intent.id });
  return hasFailed ? stripe.invoices.voidInvoice(invoice.id) : invoice;
}

/** An open dispute has checks of its own, so these are mainly for the ones that the account has never heard of. */
async function checkClawbacks(stripe: Stripe, payment_intent: string, account: CheckRecorder): Promise<void> {
  const query = { payment_intent, limit: MAX_CLAWBACKS };
  const lists = [
    await stripe.refunds.list(query).catch(ignoreForbidden),
    await stripe.disputes.list(query).catch(ignoreForbidden),
    await stripe.radar.earlyFraudWarnings.list(query).catch(ignoreForbidden),
  ];
  for (const list of lists)
    for (const object of list?.data.toReversed() ?? []) await applyClawback(stripe, object, () => account);
}

async function check(stripe: Stripe, command: CheckCommand, account: CheckRecorder): Promise<void> {
  if (command.isComplete && command.paymentIntent)
    return checkClawbacks(stripe, command.paymentIntent, account);
  const reading = await (command.automatic ? readCharge : readCheckout)(stripe, command);
  const { update, intent } = reading;
  if (update)
    await account.recordPayment(
      command.id,
      update.status === "succeeded" ? { ...update, isChecked: true } : update,
    );
  if (intent?.status === "succeeded") await checkClawbacks(stripe, intent.id, account);

  const chargeId = intent?.status === "succeeded" ? stripeId(intent.latest_charge) : undefined;
  const charge = chargeId ? await stripe.charges.retrieve(chargeId).catch(ignoreForbidden) : undefined;
  let { invoice } = reading;
  try {
    if (command.automatic) invoice = await closeInvoice(stripe, reading, command.hasFailed);
  } finally {
    // The receipt does not wait for an invoice that cannot be closed.
    const invoiceUrl = invoice?.status === "paid" ? (invoice.hosted_invoice_url ?? null) : null;
    if (chargeId)
      await account.recordLinks(command.id, { receiptUrl: charge?.receipt_url ?? null, invoiceUrl });
  }
}

/** A check that fails is only logged, because the top-up's schedule has the next one. */
export const checkTopUp = (stripe: Stripe, command: CheckCommand, account: CheckRecorder): Promise<void> =>
  check(stripe, command, account).catch((error) =>
    logFailure("top_up_check_failed", withoutSecrets(error), { top_up: command.id }),
  );
