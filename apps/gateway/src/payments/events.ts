import { CapstanError, ProviderId } from "@capstan/protocol";
import Stripe from "stripe";
import { z } from "zod";
import type { Clawback } from "../account/payments/clawbacks.ts";
import type { PaymentNews } from "../account/payments/top-ups.ts";
import type { AccountStub } from "../account/stub.ts";
import type { Settings } from "../settings.ts";
import { clawbackOfDispute, clawbackOfRefund, idOf, newsOfIntent, newsOfSession } from "./news.ts";
import { stripeOf, stripeSettingsOf } from "./stripe.ts";

const Labels = z.object({ capstan_organization: ProviderId, capstan_id: z.string() });

type Accounts = (id: string) => Pick<AccountStub, "recordPayment" | "recordClawback">;

export async function verifiedEvent(
  settings: Settings,
  body: string,
  signature: string,
): Promise<Stripe.Event> {
  const { webhookSecret, secretKey } = stripeSettingsOf(settings);
  const crypto = Stripe.createSubtleCryptoProvider();
  const event = await stripeOf(settings)
    .webhooks.constructEventAsync(body, signature, webhookSecret, undefined, crypto)
    .catch(() => {
      // The library's own message can quote part of the secret.
      throw new CapstanError(
        "invalid_input",
        "This is not a recent event signed with STRIPE_WEBHOOK_SECRET.",
      );
    });
  if (event.livemode === secretKey.includes("_live_")) return event;
  throw new CapstanError(
    "invalid_input",
    "One of this event and STRIPE_SECRET_KEY is live, and the other is not.",
  );
}

/** Stores an event's effect. One about a payment that is not Capstan's has none, and a repeat has no more. */
export async function applyEvent(stripe: Stripe, event: Stripe.Event, accountOf: Accounts): Promise<void> {
  async function payment({ metadata }: { metadata: unknown }, news: PaymentNews): Promise<void> {
    const labels = Labels.safeParse(metadata).data;
    if (labels) await accountOf(labels.capstan_organization).recordPayment(labels.capstan_id, news);
  }
  async function clawback(object: Stripe.Refund | Stripe.Dispute, news: Clawback): Promise<void> {
    const intent = idOf(object.payment_intent);
    const labels = intent && Labels.safeParse((await stripe.paymentIntents.retrieve(intent)).metadata).data;
    if (labels) await accountOf(labels.capstan_organization).recordClawback(labels.capstan_id, news);
  }

  switch (event.type) {
    case "checkout.session.completed":
    case "checkout.session.async_payment_succeeded":
      return payment(event.data.object, newsOfSession(event.data.object));
    case "checkout.session.async_payment_failed":
      return payment(event.data.object, {
        status: "failed",
        reason: "The bank refused the payment.",
        final: true,
      });
    case "checkout.session.expired":
      return payment(event.data.object, { status: "expired" });
    case "payment_intent.succeeded":
    case "payment_intent.payment_failed":
      return payment(event.data.object, newsOfIntent(event.data.object));
    case "refund.created":
    case "refund.updated":
    case "refund.failed":
      return clawback(event.data.object, clawbackOfRefund(event.data.object));
    case "charge.dispute.created":
    case "charge.dispute.funds_withdrawn":
    case "charge.dispute.funds_reinstated":
    case "charge.dispute.closed":
      return clawback(event.data.object, clawbackOfDispute(event.type, event.data.object));
  }
}
