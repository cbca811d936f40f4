import {
  Acknowledgement,
  Billing,
  BillingChanges,
  CapstanError,
  LIMITS,
  listSchema,
  PageQuery,
  TopUp,
  TopUpRequest,
} from "@capstan/protocol";
import { logFailure } from "../../platform/log.ts";
import { createCheckout } from "../../platform/stripe/checkout.ts";
import { requireStripeSettings, withStripe } from "../../platform/stripe/client.ts";
import { applyEvent, verifyEvent } from "../../platform/stripe/events.ts";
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
      await withStripe(env, async () => {});
      const topUp = await account.openTopUp(key, body.amount_usd, await idempotencyOrRandom(request, body));
      if (topUp.url !== null || topUp.status !== "open") return topUp;
      const checkoutRequest = { ...body, return_url: body.return_url ?? requestOrigin(request) };
      const url = await withStripe(env, (stripe) =>
        createCheckout(stripe, organizationId, topUp, checkoutRequest),
      );
      return account.attachCheckout(topUp.id, url);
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
    access: masterKey,
    reply: TopUp,
    handle: ({ caller, params }) => caller.account.getTopUp(caller.key, params.id),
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
          // The event belongs to another gateway on the same Stripe account, or has the wrong amount. It is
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
