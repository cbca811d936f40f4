import { expect } from "vitest";
import { startCheckout } from "../../src/platform/stripe/checkout.ts";
import { StripeWorld } from "../stripe-world.ts";
import { act } from "../world.ts";

export const usd = (micros: number) => micros / 1e6;

/** Sets up a buyer that has paid `paidUsd` through Stripe, and a provider. With `heard: false` its events are lost. */
export async function setUpMarket(paidUsd = 100, { heard = true, settings = {}, taxPercent = 0 } = {}) {
  const world = new StripeWorld(settings);
  world.settings.stripe.addsTax = taxPercent > 0;
  world.stripe.payments.invoices.taxPercent = taxPercent;
  const [buyer, provider] = [world.organization(0), world.organization(0)];
  async function topUp(amountUsd: number, isHeard = true, payment = {}): Promise<string> {
    const { id } = buyer.api().openTopUp(buyer.key, amountUsd, act().idempotency);
    const request = { return_url: "https://example.com" };
    const { url } = await startCheckout(world.client, buyer.id, id, request, buyer.api());
    const events = world.stripe.payments.pay(url, payment);
    if (isHeard) await world.send(events);
    return url;
  }
  /** A job is five units. The seller earns nine tenths of its cost. */
  const submit = (costUsd: number, request = {}) =>
    buyer.submit({ routing: { max_price_usd: costUsd / 5 }, ...request });
  const take = (costUsd: number, seller = provider) =>
    world.take(seller, "rig", { ask: { unit: (costUsd / 5) * 1e6, input: 0 } });
  return {
    world,
    buyer,
    provider,
    disputes: world.stripe.disputes,
    payment: await topUp(paidUsd, heard),
    topUp,
    submit,
    take,
    async sell(costUsd: number, seller = provider, request = {}) {
      const id = submit(costUsd, request);
      (await take(costUsd, seller)).settle();
      await world.clock.advance();
      return id;
    },
    credit: () => usd(buyer.balances().available),
    /** Returns what is pending, and what has matured. */
    earnings: (seller = provider) =>
      [seller.balances().earnings_pending, seller.balances().earnings_available].map(usd),
    holds: (seller = provider) => seller.api().listEarningHolds(seller.key, { limit: 100 }).items,
    listDisputes: () => buyer.api().listDisputes(buyer.key, { limit: 100 }).items,
    /** Checks every ledger, and that the buyer's books hold what Stripe does before its fees. */
    async expectBalanced() {
      expect((await world.reconcile()).problems).toEqual([]);
      const cents = world.stripe.all("balance_transaction").reduce((sum, { amount }) => sum + amount, 0);
      const { payments, returned } = buyer.balances();
      expect(0 - payments - returned).toBe(cents * 10_000);
    },
  };
}
