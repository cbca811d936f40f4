import type Stripe from "stripe";
import type { SavedMethod } from "../account/payments/billing.ts";
import type { TransferNews } from "../account/payments/payouts.ts";
import type { PaymentNews } from "../account/payments/top-ups.ts";
import type { AccountStub } from "../account/stub.ts";
import { newsOfIntent } from "./news.ts";
import { CURRENCY, isDefiniteRefusal, labelsOf, toCents, withoutSecrets } from "./stripe.ts";

/** Allows for our clock running ahead of Stripe's. */
const CLOCK_SLACK_SECONDS = 600;

type Transfer = { type: "transfer"; id: string; amountMicros: number; destination: string };
type Charge = { type: "charge"; id: string; amountMicros: number; createdMs: number } & SavedMethod;

/**
 * A call that moves money. The outbox repeats it until Stripe's answer is certain. Its idempotency key makes a
 * repeat harmless for a day, and looking for an earlier success first makes it harmless for ever.
 */
export type Errand = Transfer | Charge;

async function transfer(stripe: Stripe, organizationId: string, errand: Transfer): Promise<TransferNews> {
  const { id, amountMicros, destination } = errand;
  const [earlier] = (await stripe.transfers.list({ transfer_group: id, limit: 1 })).data;
  if (earlier) return { status: "paid", transfer: earlier.id };
  try {
    const amount = toCents(amountMicros);
    const made = await stripe.transfers.create(
      { amount, currency: CURRENCY, destination, transfer_group: id, metadata: labelsOf(organizationId, id) },
      { idempotencyKey: id },
    );
    return { status: "paid", transfer: made.id };
  } catch (error) {
    if (!isDefiniteRefusal(error)) throw error;
    const reason =
      error.code === "balance_insufficient"
        ? "The platform's Stripe balance is too low at present. Try again later, or tell its operator."
        : `Stripe refused the transfer: ${error.message}`;
    return { status: "failed", reason };
  }
}

async function charge(stripe: Stripe, organizationId: string, errand: Charge): Promise<PaymentNews> {
  const { id, amountMicros, createdMs, customer, paymentMethod } = errand;
  const created = { gte: Math.floor(createdMs / 1000) - CLOCK_SLACK_SECONDS };
  try {
    for await (const earlier of stripe.paymentIntents.list({ customer, created, limit: 100 })) {
      if (earlier.metadata.capstan_id === id) return newsOfIntent(earlier);
    }
    const intent = await stripe.paymentIntents.create(
      {
        amount: toCents(amountMicros),
        currency: CURRENCY,
        customer,
        payment_method: paymentMethod,
        off_session: true,
        confirm: true,
        metadata: labelsOf(organizationId, id),
      },
      { idempotencyKey: id },
    );
    return newsOfIntent(intent);
  } catch (error) {
    if (!isDefiniteRefusal(error)) throw error;
    return { status: "failed", reason: error.message, final: true };
  }
}

export async function runErrand(
  stripe: Stripe,
  organizationId: string,
  errand: Errand,
  account: Pick<AccountStub, "recordTransfer" | "recordPayment">,
): Promise<void> {
  try {
    if (errand.type === "transfer")
      await account.recordTransfer(errand.id, await transfer(stripe, organizationId, errand));
    else await account.recordPayment(errand.id, await charge(stripe, organizationId, errand));
  } catch (error) {
    throw withoutSecrets(error);
  }
}
