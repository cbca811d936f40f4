import {
  Acknowledgement,
  Billing,
  BillingChanges,
  CapstanError,
  LIMITS,
  listSchema,
  PageQuery,
  PaymentMethod,
  TopUp,
  TopUpRequest,
} from "@capstan/protocol";
import { logFailure } from "../../platform/log.ts";
import { startCheckout } from "../../platform/stripe/checkout.ts";
import { checkTopUp } from "../../platform/stripe/checks.ts";
import { requireStripeSettings, withStripe } from "../../platform/stripe/client.ts";
import { applyEvent, verifyEvent } from "../../platform/stripe/events.ts";
import { describeMethod } from "../../platform/stripe/saved-methods.ts";
import { accountStub } from "../../stubs.ts";
import { anyone, masterKey } from "../http/access.ts";
import { bufferBody } from "../http/buffering.ts";
import { idempotencyOrRandom } from "../http/idempotency.ts";
import { presentPage, requestOrigin, route } from "../http/route.ts";

export const billingRoutes = [
  route({
    id: "getBilling",
    method: "GET",
    path: "/v1/billing",
    summary: "Read the billing settings",
    access: masterKey,
    reply: Billing,
    handle: ({ caller }) => caller.account.getBilling(caller.key),
  }),

  route({
    id: "updateBilling",
    method: "PATCH",
    path: "/v1/billing",
    summary: "Change the low-balance mark, auto top-up or the payout schedule",
    access: masterKey,
    body: BillingChanges,
    example: { low_balance_usd: 5 },
    reply: Billing,
    handle({ caller, body, settings }) {
      if (body.auto_top_up) requireStripeSettings(settings);
      return caller.account.changeBilling(caller.key, body);
    },
  }),

  route({
    id: "getPaymentMethod",
    method: "GET",
    path: "/v1/billing/payment-method",
    summary: "Read the payment method that is saved for auto top-up",
    access: masterKey,
    reply: PaymentMethod,
    async handle({ caller, env }) {
      const id = await caller.account.readSavedMethod(caller.key);
      return withStripe(env, (stripe) => describeMethod(stripe, id));
    },
  }),

  route({
    id: "removePaymentMethod",
    method: "DELETE",
    path: "/v1/billing/payment-method",
    summary: "Remove the saved payment method, and turn auto top-up off",
    access: masterKey,
    reply: Billing,
    async handle({ caller: { account, key } }) {
      await account.removeSavedMethod(key);
      return account.getBilling(key);
    },
  }),

  route({
    id: "createTopUp",
    method: "POST",
    path: "/v1/top-ups",
    summary: "Start buying credit",
    description: "Send the payer to `url`. The credit arrives when Stripe reports the payment.",
    access: masterKey,
    idempotent: true,
    body: TopUpRequest,
    example: { amount_usd: 20 },
    reply: TopUp,
    async handle({ caller: { account, key, organizationId }, body, env, request }) {
      await account.identify(key);
      // A gateway that may not use Stripe must refuse before it stores a top-up.
      await withStripe(env, async () => {});
      const topUp = await account.openTopUp(key, body.amount_usd, await idempotencyOrRandom(request, body));
      const checkoutRequest = { ...body, return_url: body.return_url ?? requestOrigin(request) };
      return withStripe(env, (stripe) =>
        startCheckout(stripe, organizationId, topUp.id, checkoutRequest, account),
      );
    },
  }),

  route({
    id: "listTopUps",
    method: "GET",
    path: "/v1/top-ups",
    summary: "List top-ups, newest first",
    access: masterKey,
    query: PageQuery,
    reply: listSchema(TopUp),
    handle: async ({ caller, query }) => presentPage(await caller.account.listTopUps(caller.key, query)),
  }),

  route({
    id: "getTopUp",
    method: "GET",
    path: "/v1/top-ups/{id}",
    summary: "Read a top-up",
    description: "It asks Stripe too, so a top-up that has just been paid is credited before the reply.",
    access: masterKey,
    reply: TopUp,
    async handle({ caller: { account, key }, params: { id }, env, settings }) {
      const stored = await account.getTopUp(key, id);
      const command = settings.stripe && (await account.takeReadCheck(id));
      if (!command) return stored;
      // What is stored can be read even while Stripe may not be used.
      await withStripe(env, (stripe) => checkTopUp(stripe, command, account)).catch(() => {});
      return account.getTopUp(key, id);
    },
  }),

  route({
    id: "receiveStripeEvent",
    method: "POST",
    path: "/v1/stripe/webhook",
    summary: "Receive an event from Stripe",
    description: "For Stripe alone, which signs each event. The reply is 200 only once the effect is stored.",
    access: anyone,
    rawBody: ["application/json"],
    reply: Acknowledgement,
    async handle({ request, settings, env }) {
      const bytes = await bufferBody(request, { maxBytes: LIMITS.jsonBytes, what: "An event" });
      const signature = request.headers.get("Stripe-Signature") ?? "";
      const event = await verifyEvent(settings, new TextDecoder().decode(bytes), signature);
      await withStripe(env, (stripe) =>
        applyEvent(stripe, event, (id) => accountStub(env, id)).catch((error) => {
          // The event belongs to another gateway on the same Stripe account. It is
          // acknowledged, because sending it again would not help.
          if (!(error instanceof CapstanError) || !["not_found", "conflict"].includes(error.code))
            throw error;
          logFailure("stripe_event_ignored", error, { stripe_event: event.id });
        }),
      );
      return { ok: true } as const;
    },
  }),
];
