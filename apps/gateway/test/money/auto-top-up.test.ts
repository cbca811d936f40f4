import { expect, test } from "vitest";
import { createPayer, USD } from "../payer.ts";
import { DAY, HOUR, SECOND } from "../world.ts";

/** A job of five units at this price holds `usd`. */
const costing = (usd: number) => ({ routing: { max_price_usd: usd / 5 } });

test("a repeat of an old event neither puts back the old card nor ends a refund's pause", async () => {
  const { world, stripe, pay, setRule, charges, billing } = createPayer();
  const first = await pay(10, { last4: "1111" });
  await world.clock.advance(SECOND);
  const second = await pay(10, { last4: "2222" });
  await setRule(5, 10);
  await world.send([...stripe.disputes.refund(second.url, 100), ...first.events, ...second.events]);
  expect(billing().auto_top_up_paused).toContain("refunded");

  await setRule(25, 10);
  expect(charges().map(({ payment_method }) => stripe.at(payment_method).card.last4)).toEqual(["2222"]);
  expect(stripe.all("payment_method").map(({ customer }) => customer !== null)).toEqual([false, true]);
});

test("the late first news of an old payment does not replace a newer card", async () => {
  const { world, stripe, open, pay, setRule, charges } = createPayer();
  const late = stripe.payments.pay((await open(10, true)).url, { last4: "1111" });
  await world.clock.advance(SECOND);
  await pay(10, { last4: "2222" });
  await world.send(late);
  await setRule(25, 10);
  expect(charges().map(({ payment_method }) => stripe.at(payment_method).card.last4)).toEqual(["2222"]);
});

test.each([
  [1000, 95],
  [42, 40],
])("far below its threshold, with a cap of $%d, one charge of $%d is made", async (cap, usd) => {
  const { buyer, pay, setRule, charges } = createPayer();
  await pay(5);
  await setRule(100, 5, cap);
  expect(charges().map(({ amount }) => amount)).toEqual([usd * 100]);
  expect(buyer.balances().available).toBe((5 + usd) * USD);
});

test("a job that the balance cannot cover starts a top-up, unless even that would not cover it", async () => {
  const { world, buyer, pay, setRule, charges } = createPayer();
  await pay(6);
  await setRule(5, 20, 200);
  expect(() => buyer.submit(costing(500))).toThrow(expect.not.objectContaining({ retryAfterSeconds: 5 }));
  await world.clock.advance();
  expect(charges()).toEqual([]);

  const refusal = { code: "insufficient_quota", retryAfterSeconds: 5 };
  expect(() => buyer.submit(costing(7.2))).toThrow(expect.objectContaining(refusal));
  await world.clock.advance();
  buyer.submit(costing(7.2));
  expect(buyer.balances()).toMatchObject({ available: 18.8 * USD, held: 7.2 * USD });
});

test("holds alone cause no top-up, and the charge that takes the balance below the threshold does", async () => {
  const { world, buyer, pay, setRule, charges } = createPayer();
  await pay(6);
  await setRule(5, 20);
  buyer.submit(costing(4));
  expect(() => buyer.submit(costing(4))).toThrow("$2.00");
  const lease = await world.take(world.organization(), "rig", { ask: { unit: 800_000, input: 0 } });
  expect(charges()).toEqual([]);
  lease.settle();
  await world.clock.advance();
  expect(buyer.balances().available).toBe(22 * USD);
});

test("a charge that needs approval sends a link, and paying there resumes auto top-up", async () => {
  const { world, buyer, stripe, pay, setRule, billing, events } = createPayer();
  await pay(10);
  stripe.payments.declining = "authentication_required";
  await setRule(15, 20);
  expect(billing().auto_top_up_paused).toContain("approve");
  const [, failed, approval] = events();
  expect([failed.type, approval]).toMatchObject([
    "top_up.failed",
    { type: "top_up.requires_action", data: { status: "open", amount_usd: 20 } },
  ]);
  expect(stripe.at(approval.data.url).success_url).toBe("https://example.com/billing");

  await world.send(stripe.payments.pay(approval.data.url));
  expect([buyer.balances().available, billing().auto_top_up_paused]).toEqual([30 * USD, null]);
});

test.each([true, false])("a cancelled charge ends its top-up, if its event arrives: %s", async (arrives) => {
  const { world, stripe, pay, setRule, charges, topUps, billing } = createPayer();
  await pay(10);
  stripe.payments.delaying = true;
  await setRule(15, 20);
  const events = stripe.payments.endCharge(charges()[0], "canceled");
  await (arrives ? world.send(events) : world.clock.advance(HOUR));
  expect(topUps()[0]).toMatchObject({ status: "failed", failure_reason: "The payment was cancelled." });
  expect(billing().auto_top_up_month_usd).toBe(0);
});

test("a charge that clears does not end the pause of a refund that came meanwhile", async () => {
  const { world, stripe, pay, setRule, charges, billing } = createPayer();
  const { url } = await pay(10);
  stripe.payments.delaying = true;
  await setRule(15, 20);
  await world.send([
    ...stripe.disputes.refund(url, 100),
    ...stripe.payments.endCharge(charges()[0], "succeeded"),
  ]);
  expect(billing().auto_top_up_paused).toContain("refunded");
});

test("an automatic top-up is taxed on one invoice, which is paid or else voided", async () => {
  const { world, buyer, stripe, pay, setRule, charges, topUps } = createPayer({ addsTax: true });
  await pay(10);
  world.faults.stripe = "mute";
  await setRule(15, 20);
  stripe.forgetIdempotencyKeys();
  delete world.faults.stripe;
  await world.clock.advance(HOUR);
  expect(charges().map(({ amount }) => amount)).toEqual([2400]);
  expect(buyer.balances()).toMatchObject({ available: 30 * USD, tax: 6 * USD, payments: -36 * USD });
  expect(topUps()[0]).toMatchObject({ tax_usd: 4, invoice_url: stripe.all("invoice")[0].hosted_invoice_url });

  stripe.payments.declining = "card_declined";
  await setRule(35, 20);
  expect(stripe.all("invoice").map(({ status }) => status)).toEqual(["paid", "void"]);
  expect(topUps()[0].failure_reason).toBe("Your card was declined.");
});

test("a card that was saved with no address cannot be taxed, and the pause says what to do", async () => {
  const { stripe, pay, setRule, charges, billing } = createPayer({ addsTax: true });
  await pay(10);
  delete stripe.all("customer")[0].address;
  await setRule(15, 20);
  expect([charges(), billing().auto_top_up_paused]).toEqual([[], expect.stringContaining("billing address")]);
});

test("a removed card is detached at Stripe, and no event or check brings it back", async () => {
  const { world, buyer, stripe, pay, setRule, billing } = createPayer();
  const { events } = await pay(10);
  await setRule(5, 20);
  buyer.api().removeSavedMethod(buyer.key);
  await world.send(events);
  await world.clock.advance(DAY);
  expect(billing()).toMatchObject({ has_payment_method: false, auto_top_up: null });
  expect(stripe.all("payment_method")).toMatchObject([{ customer: null }]);
});

test("a restricted key that may only take payments still does, and one that may not ends the top-up", async () => {
  const { buyer, stripe, pay, setRule, topUps } = createPayer({ issuesInvoices: true });
  stripe.forbiddenPaths = /^\/v1\/(customers|invoice|charges|refunds|disputes|radar)/;
  await pay(10);
  await setRule(15, 20);
  expect(buyer.balances().available).toBe(30 * USD);

  stripe.forbiddenPaths = /^\/v1\/payment_intents/;
  await setRule(35, 20);
  expect(topUps()[0]).toMatchObject({
    status: "failed",
    failure_reason: expect.stringContaining("Tell its operator"),
  });
});
