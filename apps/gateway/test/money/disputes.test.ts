import { expect, test } from "vitest";
import { ACCOUNT_MIGRATIONS } from "../../src/account/schema.ts";
import { applyClawback } from "../../src/platform/stripe/disputes.ts";
import { act, DAY, HOUR } from "../world.ts";
import { setUpMarket, usd } from "./disputed-market.ts";

const OWN_GPUS = { routing: { own_gpus: "only" } };

test("a $5 inquiry holds $5, and the rest of the credit can be spent", async () => {
  const { world, buyer, disputes, payment, topUp, submit, credit, listDisputes } = await setUpMarket(5);
  await topUp(50);
  const { id, opened } = disputes.open(payment, { inquiry: true });
  await world.send(opened);
  expect([credit(), listDisputes()]).toMatchObject([
    55,
    [{ id, type: "inquiry", status: "open", held_usd: 5, returned_usd: 0 }],
  ]);
  submit(50);
  expect(() => submit(1)).toThrow("$0.00 is available. $5.00 is disputed");
  buyer.submit(OWN_GPUS);

  await world.send(disputes.drop(id));
  submit(5);
  expect(buyer.api().getBilling(buyer.key).disputed).toBe(false);
});

test("jobs on the buyer's own GPUs go on during a chargeback of spent credit, and stop once it is lost", async () => {
  const { world, buyer, disputes, payment, sell, credit } = await setUpMarket(20);
  await sell(20);
  const { id, opened } = disputes.open(payment);
  await world.send(opened);
  expect(credit()).toBe(-20);
  buyer.submit(OWN_GPUS);
  await world.send(disputes.lose(id));
  expect(() => buyer.submit(OWN_GPUS)).toThrow("$20.00 owing");
});

test("a provider with an inquiry is paid out, if its credit covers the inquiry", async () => {
  const { world, buyer, provider, disputes, payment, sell } = await setUpMarket(5);
  await world.send(disputes.open(payment, { inquiry: true }).opened);
  const sale = { jobId: "gen_1", buyer: provider.id, chargeMicros: 100e6, feeMicros: 0 };
  await buyer.api().receiveAsProvider([{ type: "sale", ...sale }]);
  buyer.api().connectAccount(buyer.key, "acct_1");
  buyer.api().changeBilling(buyer.key, { payout_schedule: "manual" });
  await world.clock.advance(8 * DAY);
  world.faults.stripe = "down";
  const payOut = () => buyer.api().requestPayout(buyer.key, { amount_usd: 20 }, act().idempotency);
  expect(payOut().status).toBe("pending");
  await expect(sell(5)).rejects.toThrow("$5.00 is disputed");
});

test("the operator releases an inquiry, and it holds again if it becomes a chargeback", async () => {
  const { world, buyer, disputes, payment, sell, credit, holds, expectBalanced } = await setUpMarket(20);
  await sell(10);
  const { id, opened } = disputes.open(payment, { inquiry: true });
  await world.send(opened);
  expect(holds()).toHaveLength(1);
  expect(buyer.api().releaseDispute(id).dispute).toMatchObject({ released: true, held_usd: 0 });
  await world.send([...opened, ...disputes.respond(id)]);
  await sell(10);
  expect(holds()).toEqual([]);

  await world.send(disputes.escalate(id));
  expect([credit(), holds().length]).toEqual([-20, 2]);
  await expectBalanced();
});

test.each([
  ["an inquiry", true, 20],
  ["a chargeback", false, 0],
])("%s that is prevented is final", async (_, inquiry, left) => {
  const { world, buyer, disputes, payment, credit, listDisputes, expectBalanced } = await setUpMarket(20);
  const { id, opened } = disputes.open(payment, { inquiry });
  await world.send(opened);
  await world.send([...disputes.prevent(id), ...opened]);
  expect([credit(), buyer.api().getBilling(buyer.key).disputed]).toEqual([left, false]);
  expect(listDisputes()).toMatchObject([{ status: "prevented", held_usd: 0 }]);
  await expectBalanced();
});

test("a lost dispute of a partly refunded payment leaves no credit", async () => {
  const { world, disputes, payment, credit, expectBalanced } = await setUpMarket(100);
  await world.send(disputes.refund(payment, 3000));
  const { id, opened } = disputes.open(payment);
  await world.send(opened);
  await world.send(disputes.lose(id));
  expect(credit()).toBe(0);
  await expectBalanced();
});

test("one dispute over three charges takes all three", async () => {
  const { world, disputes, payment, topUp, credit, expectBalanced } = await setUpMarket(50);
  await topUp(50);
  await topUp(50);
  const { id, opened } = disputes.open(payment, { amount: 15_000 });
  await world.send([...opened, ...disputes.lose(id)]);
  expect(credit()).toBe(0);
  await expectBalanced();
});

test.each([
  ["gbp", 0.7431, 0.8013],
  ["jpy", 1.5137, 1.4411],
])(
  "a dispute that settles in %s takes and returns dollars, though the rate moves",
  async (currency, ...rates) => {
    const { world, disputes, payment, credit } = await setUpMarket(99.98);
    disputes.settlement = { currency, rate: rates[0] };
    const { id, opened } = disputes.open(payment);
    await world.send(opened);
    expect(credit()).toBe(0);
    disputes.settlement = { currency, rate: rates[1] };
    await world.send(disputes.win(id));
    expect(credit()).toBe(99.98);
  },
);

test("an old copy of a dispute changes nothing, and each change sends one webhook", async () => {
  const { world, buyer, disputes, payment, credit } = await setUpMarket(20);
  buyer.webhook("https://example.com/", ["dispute.opened", "dispute.updated", "dispute.closed"]);
  const { id, opened } = disputes.open(payment, { inquiry: true });
  const seen = [...opened];
  await world.send(opened);
  for (const [action, left] of [
    ["escalate", 0],
    ["lose", 0],
    ["win", 20],
  ]) {
    seen.push(...disputes[action](id));
    await world.send(seen);
    for (const { data } of seen.toReversed()) await applyClawback(world.client, data.object, buyer.api);
    expect(credit()).toBe(left);
  }
  await world.clock.advance(HOUR);
  expect(world.posts.map(({ event }) => `${event.type} ${event.data.type} ${event.data.status}`)).toEqual([
    "dispute.opened inquiry open",
    "dispute.updated chargeback open",
    "dispute.closed chargeback lost",
    "dispute.closed chargeback won",
  ]);
});

test("with every later event lost, an escalation, a loss and a late win are all found, and then the alarm stops", async () => {
  const { world, disputes, payment, credit, listDisputes, expectBalanced } = await setUpMarket(20);
  const { id, opened } = disputes.open(payment, { inquiry: true });
  await world.send(opened);
  await world.clock.advance(100 * DAY);
  disputes.escalate(id);
  await world.clock.advance(DAY);
  expect(credit()).toBe(0);
  disputes.lose(id);
  await world.clock.advance(100 * DAY);
  expect(listDisputes()).toMatchObject([{ status: "lost" }]);
  disputes.win(id);
  await world.clock.advance(10 * DAY);
  expect([credit(), world.clock.timers.size]).toEqual([20, 0]);
  await expectBalanced();
});

test("a refund that fails weeks later is found without its event", async () => {
  const { world, disputes, payment, credit, expectBalanced } = await setUpMarket(20);
  const events = disputes.refund(payment, 500);
  await world.send(events);
  await world.clock.advance(25 * DAY);
  disputes.failRefund(events[0].data.object.id);
  await world.clock.advance(7 * DAY);
  expect(credit()).toBe(20);
  await expectBalanced();
});

test("the refund of a payment that was never heard of leaves no debt", async () => {
  const { world, buyer, disputes, payment, credit, expectBalanced } = await setUpMarket(20, { heard: false });
  await world.send(disputes.refund(payment, 2000));
  expect(credit()).toBe(0);
  buyer.submit(OWN_GPUS);
  await expectBalanced();
});

test("nothing is taken for a payment that cannot be credited", async () => {
  const { world, buyer, disputes, topUp, credit } = await setUpMarket(10);
  const payment = await topUp(20, false, { currency: "eur" });
  await world.send(disputes.refund(payment, 2000));
  await world.clock.advance(DAY);
  expect([credit(), buyer.balances().returned]).toEqual([10, 0]);
});

test("tax goes back in proportion, and partial refunds add up to all of it", async () => {
  const { world, buyer, disputes, payment, expectBalanced } = await setUpMarket(10, {
    heard: false,
    taxPercent: 19,
  });
  const books = () => [buyer.balances().available, buyer.balances().tax].map(usd);
  const first = disputes.refund(payment, 333);
  await world.send(first);
  expect(books()).toEqual([0, 0]);
  await world.clock.advance(HOUR);
  expect(books()).toEqual([7.2, 1.37]);
  await world.send([...disputes.refund(payment, 333), ...disputes.refund(payment, 524)]);
  expect(books()).toEqual([0, 0]);
  await world.send(disputes.failRefund(first[0].data.object.id));
  expect(books()).toEqual([2.8, 0.53]);
  await expectBalanced();
});

/** Leaves a dispute in the account as the last release stored it, and opens the account as an upgrade does. */
async function withReleasedDispute(stage: string, play: (disputes, id: string) => void, refundCents = 0) {
  const market = await setUpMarket(100);
  const { world, buyer, disputes, payment } = market;
  if (refundCents) await world.send(disputes.refund(payment, refundCents));
  const { id } = disputes.open(payment, { inquiry: stage === "opened" });
  const [topUp] = buyer.api().listTopUps(buyer.key, { limit: 1 }).items;
  const stored = { id, kind: "Dispute", stage, amountMicros: 100e6 };
  buyer.api().recordClawback(topUp.id, stored);
  buyer.db.run("UPDATE clawbacks SET item = ? WHERE id = ?", JSON.stringify(stored), id);
  buyer.db.run(
    "UPDATE documents SET value = json_remove(value, '$.disputeHeldMicros', '$.disputeTakenMicros') WHERE name = 'billing'",
  );
  buyer.db.run("DELETE FROM clawback_checks");
  buyer.db.run(ACCOUNT_MIGRATIONS.flat().find((sql) => sql.startsWith("INSERT INTO clawback_checks")));
  play(disputes, id);
  buyer.reset();
  market.credit();
  await world.clock.advance(HOUR);
  await market.expectBalanced();
  return [market.credit(), buyer.api().getBilling(buyer.key).disputed, market.listDisputes()[0].held_usd];
}

test("disputes that the last release stored carry on, and those that it got wrong are put right", async () => {
  expect(await withReleasedDispute("opened", () => {})).toEqual([100, true, 100]);
  expect(await withReleasedDispute("withdrawn", () => {})).toEqual([0, true, 0]);
  expect(await withReleasedDispute("withdrawn", (disputes, id) => disputes.win(id))).toEqual([100, false, 0]);
  expect(await withReleasedDispute("opened", (disputes, id) => disputes.prevent(id))).toEqual([
    100,
    false,
    0,
  ]);
  expect(await withReleasedDispute("undone", (disputes, id) => disputes.lose(id), 3000)).toEqual([
    0,
    false,
    0,
  ]);
});
