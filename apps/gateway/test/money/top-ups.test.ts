import { expect, test } from "vitest";
import { createCheckout } from "../../src/platform/stripe/checkout.ts";
import { StripeWorld } from "../stripe-world.ts";

test("a paid checkout becomes credit, and Stripe holds the payment less its fee", async () => {
  const world = new StripeWorld();
  const buyer = world.organization(0);
  const topUp = buyer.api().openTopUp(buyer.key, 20, { key: "first", fingerprint: "" });
  const url = await createCheckout(world.client, buyer.id, topUp, { return_url: "https://example.com" });
  await world.send(world.stripe.payments.pay(url));
  expect(buyer.balances()).toMatchObject({ available: 20_000_000, payments: -20_000_000 });
  expect(world.stripe.balance.cents()).toBe(2000 - 88);
});
