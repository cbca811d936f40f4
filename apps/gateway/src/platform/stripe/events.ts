import { CapstanError } from "@capstan/protocol";
import Stripe from "stripe";
import type { Settings } from "../env.ts";
import { CapstanMetadata, createStripe, requireStripeSettings } from "./client.ts";
import { applyClawback, applyPresentDispute } from "./disputes.ts";
import { modeOfKey } from "./mode.ts";
import { readTransfer } from "./transfers.ts";
import {
  type PaymentRecorder,
  type PaymentUpdate,
  readCheckoutSession,
  readPaymentIntent,
} from "./updates.ts";

/** The events that the gateway acts on, which its webhook endpoint must be sent. */
export const STRIPE_EVENTS = [
  "checkout.session.completed",
  "checkout.session.async_payment_succeeded",
  "checkout.session.async_payment_failed",
  "checkout.session.expired",
  "payment_intent.succeeded",
  "payment_intent.payment_failed",
  "payment_intent.canceled",
  "refund.created",
  "refund.updated",
  "refund.failed",
  "charge.dispute.created",
  "charge.dispute.funds_withdrawn",
  "charge.dispute.funds_reinstated",
  "charge.dispute.closed",
  "charge.dispute.updated",
  "radar.early_fraud_warning.created",
  "radar.early_fraud_warning.updated",
  "transfer.reversed",
] as const;

/** After this check, the compiler refuses a case for an event that is not in the list. */
const isListed = (
  event: Stripe.Event,
): event is Extract<Stripe.Event, { type: (typeof STRIPE_EVENTS)[number] }> =>
  STRIPE_EVENTS.some((type) => type === event.type);

/**
 * Parses a webhook from Stripe.
 * Refuses it unless its signature is valid and its mode, live or test, is the gateway's.
 */
export async function verifyEvent(
  settings: Settings,
  body: string,
  signature: string,
): Promise<Stripe.Event> {
  const { webhookSecret, secretKey } = requireStripeSettings(settings);
  const crypto = Stripe.createSubtleCryptoProvider();
  const event = await createStripe(settings)
    .webhooks.constructEventAsync(body, signature, webhookSecret, undefined, crypto)
    .catch(() => {
      // The library's own message is dropped, because it can quote part of the secret.
      throw new CapstanError(
        "invalid_input",
        "This is not a recent event signed with STRIPE_WEBHOOK_SECRET.",
      );
    });
  if (event.livemode === (modeOfKey(secretKey) === "live")) return event;
  throw new CapstanError(
    "invalid_input",
    "One of this event and STRIPE_SECRET_KEY is live, and the other is not.",
  );
}

/**
 * Records the effect of a Stripe event. An event about a payment that Capstan did not create has no effect,
 * and neither has a repeat.
 */
export async function applyEvent(
  stripe: Stripe,
  event: Stripe.Event,
  findRecorder: (organizationId: string) => PaymentRecorder,
): Promise<void> {
  async function recordPayment({ metadata }: { metadata: unknown }, update: PaymentUpdate): Promise<void> {
    const owner = CapstanMetadata.safeParse(metadata).data;
    if (owner) await findRecorder(owner.capstan_organization).recordPayment(owner.capstan_id, update);
  }

  if (!isListed(event)) return;
  switch (event.type) {
    case "transfer.reversed": {
      const transfer = event.data.object;
      const owner = CapstanMetadata.safeParse(transfer.metadata).data;
      if (owner)
        await findRecorder(owner.capstan_organization).recordTransfer(
          owner.capstan_id,
          readTransfer(transfer),
        );
      return;
    }
    case "checkout.session.completed":
    case "checkout.session.async_payment_succeeded":
      return recordPayment(event.data.object, readCheckoutSession(event.data.object));
    case "checkout.session.async_payment_failed":
      return recordPayment(event.data.object, {
        status: "failed",
        reason: "The bank refused the payment.",
        final: true,
      });
    case "checkout.session.expired":
      return recordPayment(event.data.object, { status: "expired" });
    case "payment_intent.succeeded":
    case "payment_intent.payment_failed":
    case "payment_intent.canceled":
      return recordPayment(event.data.object, readPaymentIntent(event.data.object));
    case "refund.created":
    case "refund.updated":
    case "refund.failed":
    case "radar.early_fraud_warning.created":
    case "radar.early_fraud_warning.updated":
      return applyClawback(stripe, event.data.object, findRecorder);
    case "charge.dispute.created":
    case "charge.dispute.funds_withdrawn":
    case "charge.dispute.funds_reinstated":
    case "charge.dispute.closed":
    case "charge.dispute.updated":
      return applyPresentDispute(stripe, event.data.object.id, findRecorder);
  }
}
