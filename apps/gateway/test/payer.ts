import { startCheckout } from "../src/platform/stripe/checkout.ts";
import { StripeWorld } from "./stripe-world.ts";
import { act, SECOND } from "./world.ts";

export const USD = 1_000_000;

/** Creates an organization with no credit and a webhook, in a world with these settings for Stripe. */
export function createPayer(stripeSettings = {}) {
  const world = new StripeWorld();
  Object.assign(world.settings.stripe, stripeSettings);
  const buyer = world.organization(0);
  const { api, key, id } = buyer;
  buyer.webhook("https://example.com/hook", ["top_up.succeeded", "top_up.failed", "top_up.requires_action"]);

  function open(usd: number, save_payment_method = false) {
    const topUp = api().openTopUp(key, usd, act().idempotency);
    const request = { return_url: "https://example.com/billing", save_payment_method };
    return startCheckout(world.client, id, topUp.id, request, world.remote("account", api));
  }

  return {
    world,
    buyer,
    open,
    stripe: world.stripe,
    /** Pays a top-up that saves its card, and delivers its events. */
    async pay(usd: number, options = {}) {
      const topUp = await open(usd, true);
      const events = world.stripe.payments.pay(topUp.url, options);
      await world.send(events);
      return { ...topUp, events };
    },
    async setRule(below_usd: number, amount_usd: number, monthly_cap_usd = 1000) {
      api().changeBilling(key, { auto_top_up: { below_usd, amount_usd, monthly_cap_usd } });
      await world.clock.advance(SECOND);
    },
    billing: () => api().getBilling(key),
    /** Lists the top-ups, newest first. */
    topUps: () => api().listTopUps(key, { limit: 100 }).items,
    charges: () => world.stripe.all("payment_intent").filter(({ off_session }) => off_session),
    events: () => world.posts.map(({ event }) => event),
  };
}
