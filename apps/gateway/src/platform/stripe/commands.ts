import type Stripe from "stripe";
import { CURRENCY, capstanMetadata, isDefiniteRefusal, toCents, withoutSecrets } from "./client.ts";
import { type ClawbackCheck, checkClawback } from "./disputes.ts";
import { CLOCK_SLACK_SECONDS } from "./search.ts";
import { sendTransfer, type TransferCommand } from "./transfers.ts";
import { type PaymentRecorder, type PaymentUpdate, readPaymentIntent, type SavedMethod } from "./updates.ts";

type ChargeCommand = { type: "charge"; id: string; amountMicros: number; createdMs: number } & SavedMethod;

/**
 * A Stripe call that moves money. The outbox repeats it until Stripe's answer is certain. Stripe remembers an
 * idempotency key for only a day, so each try first looks for an earlier success.
 */
export type StripeCommand = ClawbackCheck | TransferCommand | ChargeCommand;

async function charge(
  stripe: Stripe,
  organizationId: string,
  command: ChargeCommand,
): Promise<PaymentUpdate> {
  const { id, amountMicros, createdMs, customer, paymentMethod } = command;
  const created = { gte: Math.floor(createdMs / 1000) - CLOCK_SLACK_SECONDS };
  try {
    for await (const earlier of stripe.paymentIntents.list({ customer, created, limit: 100 })) {
      if (earlier.metadata.capstan_id === id) return readPaymentIntent(earlier);
    }
    const intent = await stripe.paymentIntents.create(
      {
        amount: toCents(amountMicros),
        currency: CURRENCY,
        customer,
        payment_method: paymentMethod,
        off_session: true,
        confirm: true,
        metadata: capstanMetadata(organizationId, id),
      },
      { idempotencyKey: id },
    );
    return readPaymentIntent(intent);
  } catch (error) {
    if (!isDefiniteRefusal(error)) throw error;
    return { status: "failed", reason: error.message, final: true };
  }
}

/**
 * Runs a command and records its outcome.
 * Throws if the outcome is uncertain, so that the outbox tries again.
 */
export async function runStripeCommand(
  stripe: Stripe,
  organizationId: string,
  command: StripeCommand,
  account: PaymentRecorder,
): Promise<void> {
  try {
    if (command.type === "check_clawback") return await checkClawback(stripe, command, account);
    if (command.type === "transfer") await sendTransfer(stripe, organizationId, command, account);
    else await account.recordPayment(command.id, await charge(stripe, organizationId, command));
  } catch (error) {
    throw withoutSecrets(error);
  }
}
