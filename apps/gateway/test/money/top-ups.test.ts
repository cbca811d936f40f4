import { expect, test } from "vitest";
import { createPayer, USD } from "../payer.ts";
import { DAY, HOUR, SECOND } from "../world.ts";

const MINUTE = 60 * SECOND;

test("a paid checkout becomes credit, and Stripe holds the payment less its fee", async () => {
  const { buyer, stripe, pay, events } = createPayer();
  const { id, events: paid } = await pay(20);
  expect(buyer.balances()).toMatchObject({ available: 20 * USD, payments: -20 * USD });
  expect(stripe.balance.cents()).toBe(2000 - 88);
  expect([paid.length, events()]).toMatchObject([2, [{ type: "top_up.succeeded", data: { id } }]]);
});

test("with every event lost, a payment is credited, a bank's refusal fails and an abandoned checkout expires", async () => {
  const { world, buyer, stripe, open, topUps, billing } = createPayer();
  const [paid, refused, cleared, abandoned] = [
    await open(20, true),
    await open(30),
    await open(40),
    await open(50),
  ];
  stripe.payments.pay(paid.url);
  for (const { url } of [refused, cleared]) stripe.payments.pay(url, { delayed: true });
  await world.clock.advance(6 * MINUTE);
  const statuses = () =>
    topUps()
      .map(({ status }) => status)
      .toReversed();
  expect(statuses()).toEqual(["succeeded", "processing", "processing", "open"]);
  expect(billing().has_payment_method).toBe(true);

  await world.clock.advance(DAY);
  stripe.payments.expire(abandoned.url);
  stripe.payments.clear(refused.url, false);
  stripe.payments.clear(cleared.url, true);
  await world.clock.advance(DAY);
  expect(statuses()).toEqual(["succeeded", "failed", "succeeded", "expired"]);
  expect(buyer.balances().available).toBe(60 * USD);
});

test("a refund and a dispute whose events are lost are found, even after 120 days, and then the checks end", async () => {
  const { world, buyer, stripe, pay } = createPayer();
  const [refunded, disputed] = [await pay(20), await pay(30)];
  stripe.disputes.refund(refunded.url, 500);
  await world.clock.advance(120 * DAY);
  expect(buyer.balances().available).toBe(45 * USD);

  stripe.disputes.open(disputed.url);
  await world.clock.advance(3 * DAY);
  expect(buyer.balances()).toMatchObject({ available: 15 * USD, returned: 35 * USD });
  stripe.disputes.lose(stripe.all("dispute")[0].id);
  await world.clock.advance(140 * DAY);
  expect(world.clock.timers.size).toBe(0);
  expect(world.commands.filter(({ id }) => id === refunded.id).length).toBeLessThan(60);
});

test("a check that Stripe does not answer is made again", async () => {
  const { world, buyer, stripe, open } = createPayer();
  stripe.payments.pay((await open(20)).url);
  const { secretKey } = stripe;
  stripe.secretKey = "sk_test_another";
  await world.clock.advance(HOUR);
  expect(buyer.balances().available).toBe(0);
  stripe.secretKey = secretKey;
  await world.clock.advance(HOUR);
  expect(buyer.balances().available).toBe(20 * USD);
});

test("a payment of another amount credits what was paid, and one in another currency fails and says why", async () => {
  const { world, buyer, pay, topUps, events } = createPayer();
  await pay(20, { cents: 1500 });
  const foreign = await pay(20, { currency: "eur" });
  await world.clock.advance(MINUTE);
  await world.send(foreign.events);
  await world.clock.advance(MINUTE);
  expect(buyer.balances()).toMatchObject({ available: 15 * USD, payments: -15 * USD });
  expect(topUps()).toMatchObject([
    { status: "failed", failure_reason: expect.stringContaining("paid in EUR") },
    { status: "succeeded", amount_usd: 15 },
  ]);
  expect(
    events()
      .map(({ type }) => type)
      .sort(),
  ).toEqual(["top_up.failed", "top_up.succeeded"]);
});

test.each([
  ["in order", (events) => events],
  ["backwards", (events) => events.toReversed()],
  ["without the session's", (events) => events.slice(1)],
])("tax is kept apart from credit, with the events %s", async (_name, deliver) => {
  const { world, buyer, stripe, open, topUps, billing } = createPayer({
    addsTax: true,
    issuesInvoices: true,
  });
  await world.send(deliver(stripe.payments.pay((await open(20, true)).url)));
  await world.clock.advance(MINUTE);
  expect(buyer.balances()).toMatchObject({ available: 20 * USD, tax: 4 * USD, payments: -24 * USD });
  expect(topUps()).toMatchObject([
    {
      amount_usd: 20,
      tax_usd: 4,
      receipt_url: stripe.all("charge")[0].receipt_url,
      invoice_url: stripe.all("invoice")[0].hosted_invoice_url,
    },
  ]);
  expect([billing().has_payment_method, (await world.reconcile()).problems]).toEqual([true, []]);
});

test("the refund of a taxed payment that was never heard of leaves nothing", async () => {
  const { world, buyer, stripe, open } = createPayer({ addsTax: true });
  const { url } = await open(20);
  stripe.payments.pay(url);
  await world.send(stripe.disputes.refund(url, 2400));
  expect(buyer.balances().available).toBe(0);
  await world.clock.advance(MINUTE);
  expect(buyer.balances()).toMatchObject({ available: 0, tax: 0, payments: -24 * USD, returned: 24 * USD });
});

test("an organization has one Stripe customer, and gets another if that is deleted", async () => {
  const { stripe, open } = createPayer();
  await Promise.all([open(10), open(20, true)]);
  await open(30);
  const [customer, ...others] = stripe.all("customer");
  const payers = () => stripe.all("checkout.session").map((session) => session.customer);
  expect([payers(), others]).toEqual([[customer.id, customer.id, customer.id], []]);

  stripe.objects.delete(customer.id);
  stripe.objects.set("deleted", {});
  await open(40);
  expect(payers().at(-1)).toBe(stripe.all("customer")[0].id);
});

test("a checkout that Stripe refuses fails with Stripe's words, and Managed Payments is not used", async () => {
  const { stripe, open, topUps } = createPayer();
  stripe.payments.managedByDefault = true;
  await open(20);
  stripe.payments.refusingCheckout = "Your account cannot make live charges.";
  await expect(open(20)).rejects.toThrow("cannot make live charges");
  expect(topUps()).toMatchObject([
    { status: "failed", failure_reason: "Your account cannot make live charges." },
    { status: "open" },
  ]);
});

test("the minimum is a setting, for a checkout and for a rule", async () => {
  const { open, pay, setRule, billing } = createPayer({ topUpMinimumMicros: 10 * USD });
  expect(() => open(9.99)).toThrow("at least $10.00");
  await pay(10);
  await expect(setRule(5, 5)).rejects.toMatchObject({ param: "auto_top_up.amount_usd" });
  expect(billing().top_up_minimum_usd).toBe(10);
});

test("a new buyer pays in up to its limit, with 3-D Secure, until a payment has stood for 14 days", async () => {
  const { world, stripe, open, pay, setRule, charges, billing } = createPayer({
    newBuyerLimitMicros: 100 * USD,
  });
  await pay(40);
  await open(50);
  expect(() => open(10.01)).toThrow("$10.00 of that is left");
  await world.clock.advance(HOUR);
  expect(billing().top_up_maximum_usd).toBe(60);
  await setRule(500, 25);
  expect(charges().map(({ amount }) => amount)).toEqual([5000]);

  await world.clock.advance(14 * DAY);
  await open(10_000);
  const secure = stripe
    .all("checkout.session")
    .map((each) => each.payment_method_options?.card.request_three_d_secure);
  expect(secure).toEqual(["any", "any", undefined]);
});

test("a payment that was refunded does not end a buyer's limit", async () => {
  const { world, stripe, pay, billing } = createPayer({ newBuyerLimitMicros: 100 * USD });
  await world.send(stripe.disputes.refund((await pay(40)).url, 4000));
  await world.clock.advance(15 * DAY);
  expect(billing().top_up_maximum_usd).toBe(60);
});
