import { expect, test } from "vitest";
import { act, CHAT, DAY, HOUR, SECOND, TEXT_OFFER, times } from "../world.ts";
import { setUpMarket, usd } from "./disputed-market.ts";

const BLAMELESS = { provider_at_fault: false };
const report = (buyer, id: string) => buyer.api().reportJob(buyer.key, id, { reason: "broken" });
const convert = (provider) => provider.api().convertEarnings(provider.key, undefined, act().idempotency);

test("a warning and then a dispute hold the earnings until the operator has taken them back", async () => {
  const market = await setUpMarket(100);
  const { world, buyer, provider, disputes, payment, earnings, holds } = market;
  const job = await market.sell(100);
  await world.send(disputes.warn(payment).opened);
  await world.clock.advance(20 * DAY);
  expect(holds()).toEqual([
    {
      object: "earning_hold",
      generation_id: job,
      reason: "fraud_warning",
      amount_usd: 90,
      held_until: "2026-01-31T00:00:00.000Z",
    },
  ]);

  const { id, opened } = disputes.open(payment);
  await world.send(opened);
  await world.clock.advance(90 * DAY);
  await world.send(disputes.lose(id));
  await world.clock.advance(6 * DAY);
  expect([earnings(), holds()]).toMatchObject([[90, 0], [{ reason: "dispute" }]]);
  expect(() => convert(provider)).toThrow("Only matured");
  expect(() => buyer.job(job)).toThrow();

  const usage = world.usage.get(job);
  expect(
    buyer
      .api()
      .refundUsage([usage, usage], BLAMELESS)
      .map(({ isNew }) => isNew),
  ).toEqual([true, false]);
  await world.clock.advance();
  expect([market.credit(), earnings(), holds(), provider.balances().fees]).toEqual([0, [0, 0], [], 0]);
  expect(world.usage.get(job)).toMatchObject({ id: `refund_${job}`, costMicros: -100e6 });
  expect(provider.api().providerRecord().trust.success_rate.has).toBe(1);
  await world.clock.advance(130 * DAY);
  expect([earnings(), world.clock.timers.size]).toEqual([[0, 0], 0]);
  await market.expectBalanced();
});

test("a won dispute releases the earnings, but none sooner than it would have matured", async () => {
  const { world, disputes, payment, sell, earnings, holds, expectBalanced } = await setUpMarket(100);
  await sell(10);
  await world.clock.advance(5 * DAY);
  await sell(20);
  const { id, opened } = disputes.open(payment);
  await world.send(opened);
  await world.clock.advance(4 * DAY);
  expect(earnings()).toEqual([27, 0]);
  await world.send(disputes.win(id));
  await world.clock.advance(SECOND);
  expect([earnings(), holds()]).toEqual([[18, 9], []]);
  await expectBalanced();
});

test("a $5 dispute holds the first $5 of jobs since its payment, and for 180 days at most", async () => {
  const market = await setUpMarket(100);
  const { world, disputes, sell, earnings, holds } = market;
  await sell(50);
  await world.clock.advance(HOUR);
  const payment = await market.topUp(5);
  const jobs = [await sell(2.5), await sell(2.5), await sell(2.5)];
  await world.send(disputes.open(payment, { inquiry: true }).opened);
  await sell(2.5);
  await world.clock.advance(179 * DAY);
  expect(holds().map(({ generation_id }) => generation_id)).toEqual([jobs[1], jobs[0]]);
  expect(earnings()).toEqual([4.5, 49.5]);
  await world.clock.advance(DAY + HOUR);
  expect([earnings(), holds()]).toEqual([[0, 54], []]);
});

test("a dispute 60 days later holds the matured earnings that it paid for, and not later ones", async () => {
  const { world, disputes, payment, sell, earnings, holds, expectBalanced } = await setUpMarket(100);
  for (let count = 0; count < 7; count++) await sell(5);
  await world.clock.advance(60 * DAY);
  const later = world.organization(0);
  await sell(20, later);
  const { id, opened } = disputes.open(payment, { amount: 2500 });
  world.faults.usage = "mute";
  await world.send(opened);
  await world.clock.advance(SECOND);
  world.faults.usage = undefined;
  await world.clock.advance(8 * DAY);
  expect([earnings(), holds().length, earnings(later)]).toEqual([[22.5, 9], 5, [0, 18]]);
  await expectBalanced();
  await world.send(disputes.win(id));
  await world.clock.advance(SECOND);
  expect(earnings()).toEqual([0, 31.5]);
});

test("two disputes hold different jobs, including one that was still under way", async () => {
  const { world, disputes, payment, topUp, sell, submit, take, earnings } = await setUpMarket(20);
  const [second, other] = [await topUp(20), world.organization(0)];
  await sell(20);
  submit(20);
  await world.send([...disputes.open(payment).opened, ...disputes.open(second).opened]);
  (await take(20, other)).settle();
  await world.clock.advance(30 * DAY);
  expect([earnings(), earnings(other)]).toEqual(times(2, () => [18, 0]));
});

test("a dispute holds and releases more jobs than one batch", async () => {
  const { world, disputes, payment, sell, earnings, expectBalanced } = await setUpMarket(25);
  for (let count = 0; count < 250; count++) await sell(0.1);
  const { id, opened } = disputes.open(payment, { amount: 2300 });
  await world.send(opened);
  await world.clock.advance(8 * DAY);
  expect(earnings()).toEqual([20.7, 1.8]);
  await world.send(disputes.win(id));
  await world.clock.advance(SECOND);
  expect(earnings()).toEqual([0, 22.5]);
  await expectBalanced();
});

test("a warning holds the unspent credit too, and ends after 30 days or with a full refund", async () => {
  const { world, disputes, payment, topUp, sell, submit, earnings, listDisputes } = await setUpMarket(20);
  await sell(10);
  await world.send(disputes.warn(payment).opened);
  expect(() => submit(1)).toThrow("disputed");
  await world.clock.advance(30 * DAY + HOUR);
  expect([earnings(), listDisputes()]).toMatchObject([[0, 9], [{ status: "dropped", held_usd: 0 }]]);

  const second = await topUp(20);
  await world.send(disputes.warn(second).opened);
  await world.send(disputes.refund(second, 2000).slice(0, 1));
  submit(10);
});

test("a report holds its earning until it is dismissed, and for 14 days if nobody decides", async () => {
  const { world, buyer, sell, earnings, holds, expectBalanced } = await setUpMarket(100);
  const [first] = [report(buyer, await sell(10)), report(buyer, await sell(20))];
  await world.clock.advance(8 * DAY);
  expect([earnings(), holds().map(({ reason }) => reason)]).toEqual([
    [27, 0],
    ["report", "report"],
  ]);
  buyer.api().resolveReport(first.id, "dismissed", null);
  await world.clock.advance(SECOND);
  expect(earnings()).toEqual([18, 9]);
  await world.clock.advance(6 * DAY);
  expect([earnings(), holds()]).toEqual([[0, 27], []]);
  await expectBalanced();
});

test("dismissing a report does not release what a dispute holds", async () => {
  const { world, buyer, disputes, payment, sell, earnings } = await setUpMarket(20);
  const { id } = report(buyer, await sell(10));
  await world.send(disputes.open(payment).opened);
  buyer.api().resolveReport(id, "dismissed", null);
  await world.clock.advance(20 * DAY);
  expect(earnings()).toEqual([9, 0]);
});

test("a report holds what is left of a matured earning, and its refund says why in the ledger", async () => {
  const market = await setUpMarket(100, { settings: { maturityMs: HOUR } });
  const { world, buyer, provider, earnings } = market;
  const job = await market.sell(20);
  await world.clock.advance(2 * HOUR);
  provider.api().convertEarnings(provider.key, 8, act().idempotency);
  const { id } = report(buyer, job);
  await world.clock.advance();
  expect(earnings()).toEqual([10, 0]);
  buyer.api().resolveReport(id, "refunded", "Words that the provider must not see");
  await world.clock.advance();
  expect(earnings()).toEqual([0, -8]);
  const { items } = await provider.api().listEntries(provider.key, { limit: 3 });
  expect(items.map(({ type, amountMicros, reason }) => [type, usd(amountMicros), reason])).toEqual([
    ["fee_reversed", 2, "Refunded after its buyer's report: broken"],
    ["matured_earning_reversed", 8, "Refunded after its buyer's report: broken"],
    ["earning_reversed", 10, "Refunded after its buyer's report: broken"],
  ]);
  await market.expectBalanced();
});

test("a late copy of a hold does not hold an earning that was released", async () => {
  const { world, buyer, provider, sell, earnings } = await setUpMarket(20);
  const job = await sell(10);
  await world.clock.advance(6 * DAY);
  const { id } = report(buyer, job);
  const late = JSON.parse(
    buyer.db.first("SELECT message FROM outbox WHERE destination = ?", `account:${provider.id}`).message,
  );
  buyer.api().resolveReport(id, "dismissed", null);
  await world.clock.advance(DAY + HOUR);
  await provider.api().receiveAsProvider([late]);
  expect([late.type, earnings()]).toEqual(["hold", [0, 9]]);
});

test("a stream that the buyer stopped can be reported and refunded", async () => {
  const { world, buyer, provider, credit, earnings, expectBalanced } = await setUpMarket(20);
  const id = buyer.submit(CHAT);
  const lease = await world.take(provider, "rig", TEXT_OFFER);
  const choices = [{ index: 0, delta: { content: "nonsense" }, finish_reason: null }];
  buyer.api().heartbeat(lease, { chunks: times(20, (number) => ({ number, choices })) });
  buyer.api().readStream(id, { position: 0, round: null });
  buyer.api().cancelJob(buyer.key, id);
  await world.clock.advance();
  const opened = report(buyer, id);
  expect(opened.cost_usd).toBeGreaterThan(0);
  buyer.api().resolveReport(opened.id, "refunded", null);
  await world.clock.advance();
  expect([credit(), earnings(), buyer.job(id).report.status]).toEqual([20, [0, 0], "refunded"]);
  await expectBalanced();
});

test("a suspended provider cannot turn its earnings into credit", async () => {
  const { world, provider, sell, earnings } = await setUpMarket(20);
  await sell(10);
  await world.clock.advance(8 * DAY);
  provider.api().decideStanding({ standing: "suspended", reason: "Fraud" });
  expect(() => convert(provider)).toThrow("suspended");
  expect(earnings()).toEqual([0, 9]);
  provider.api().decideStanding({ standing: "new" });
  expect(convert(provider).amountMicros).toBe(9e6);
});

test.each([30, 120])(
  "refunding a prepaid customer's job %d days later refunds its wallet, and takes the earning back",
  async (days) => {
    const { world, buyer, sell, credit, earnings, expectBalanced } = await setUpMarket(20);
    const as = buyer.customerKey("acme");
    const pricing = { markup_percent: 50 };
    const { id } = buyer.api().updateCustomer(buyer.key, "acme", { prepaid: true, pricing });
    buyer.api().creditCustomer(buyer.key, id, { amount_usd: 1 }, act().idempotency);
    const job = await sell(0.1, undefined, { as, routing: {} });
    await world.clock.advance(days * DAY);
    await sell(0.1, undefined, { as, routing: {} });
    buyer.api().refundUsage([world.usage.get(job)], BLAMELESS);
    await world.clock.advance();
    expect([buyer.api().getWallet(buyer.key, id).available_usd, credit(), earnings()]).toEqual([
      0.85,
      19.9,
      [0.09, 0],
    ]);
    expect(world.usage.get(job)).toMatchObject({ costMicros: -100_000, marginMicros: -50_000 });
    await expectBalanced();
  },
);
