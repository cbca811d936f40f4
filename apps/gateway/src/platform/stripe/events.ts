import { CapstanError, ProviderId } from "@capstan/protocol";
import Stripe from "stripe";
import { z } from "zod";
import type { Settings } from "../env.ts";
import { createStripe, requireStripeSettings } from "./client.ts";
import { modeOfKey } from "./mode.ts";
import {
  type Clawback,
  type PaymentRecorder,
  type PaymentUpdate,
  readCheckoutSession,
  readDispute,
  readPaymentIntent,
  readRefund,
  stripeId,
} from "./updates.ts";

export const CapstanMetadata = z.object({ capstan_organization: ProviderId, capstan_id: z.string() });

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
  async function recordClawback(object: Stripe.Refund | Stripe.Dispute, update: Clawback): Promise<void> {
    const intent = stripeId(object.payment_intent);
    const owner =
      intent && CapstanMetadata.safeParse((await stripe.paymentIntents.retrieve(intent)).metadata).data;
    if (owner) await findRecorder(owner.capstan_organization).recordClawback(owner.capstan_id, update);
  }

  if (!isListed(event)) return;
  switch (event.type) {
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
      return recordClawback(event.data.object, readRefund(event.data.object));
    case "charge.dispute.created":
    case "charge.dispute.funds_withdrawn":
    case "charge.dispute.funds_reinstated":
    case "charge.dispute.closed":
      return recordClawback(event.data.object, readDispute(event.type, event.data.object));
  }
}
