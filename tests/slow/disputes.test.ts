import { paginate } from "@capstan/sdk";
import { expect, test } from "vitest";
import { NOBODY } from "../support/market.ts";
import { useStripeMarket } from "../support/stand-ins/stripe.ts";
import { balancedBooks, eventually } from "../support/suite.ts";

const { market, stripe } = useStripeMarket({ RETENTION_SECONDS: "1", MATURITY_SECONDS: "1" });

async function payer(amount_usd: number) {
  const buyer = await market.organization(0);
  const { url } = await buyer.master.billing.topUp({ amount_usd });
  await stripe.send(stripe.payments.pay(url));
  return { buyer, url };
}

const findDispute = (id: string, status: string) =>
  eventually(async () => {
    const found = (await market.operator.disputes.list({ status })).data.find((each) => each.id === id);
    expect(found).toBeDefined();
    return found;
  });

test("after a chargeback, the operator sees where the credit went and takes it back exactly once", async () => {
  const { buyer, url } = await payer(100);
  const [accomplice, honest] = [await market.organization(0, "Accomplice"), await market.organization(0)];
  const jobs = [];
  for (const [seller, usd] of [
    [accomplice, 50],
    [honest, 10],
    [accomplice, 40],
  ])
    jobs.push((await market.sell(seller, usd, buyer)).id);
  // The jobs have expired and their earnings have matured, as they would have by the time of a real chargeback.
  await eventually(async () => {
    expect((await buyer.generations.list()).data).toEqual([]);
    expect((await accomplice.account()).earnings.available_usd).toBe(81);
  });
  const { id, opened } = stripe.disputes.open(url);
  await stripe.send([...opened, ...stripe.disputes.lose(id)]);

  const dispute = await findDispute(id, "lost");
  expect(dispute).toMatchObject({ organization_id: buyer.id, type: "chargeback", returned_usd: 100 });
  expect((await buyer.master.billing.listDisputes()).data).toEqual([dispute]);
  const holds = await eventually(async () => {
    const { data } = await accomplice.master.selling.listHolds();
    expect(data.map(({ amount_usd }) => amount_usd)).toEqual([36, 45]);
    return data;
  });
  expect(JSON.stringify(holds)).not.toMatch(new RegExp(`${buyer.id}|${id}|top_`));

  const { disputes } = market.operator;
  const spending = async () =>
    (await Array.fromAsync(paginate((page) => disputes.listSpending(buyer.id, { ...page, limit: 1 })))).map(
      ({ provider, generations, cost_usd, refunded_usd }) => [provider, generations, cost_usd, refunded_usd],
    );
  await eventually(async () =>
    expect(await spending()).toEqual([
      [accomplice.id, 2, 90, 0],
      [honest.id, 1, 10, 0],
    ]),
  );

  const report = await disputes.refundGeneration(jobs[0], { resolution: "Charged back" });
  expect(report).toMatchObject({ status: "refunded", cost_usd: 50, resolution: "Charged back" });
  expect(await disputes.refundGeneration(jobs[0])).toEqual(report);
  const refundAll = () => disputes.refundBuyer(buyer.id, { provider: accomplice.id });
  const totals = await Promise.all([refundAll(), refundAll(), refundAll()]);
  expect(totals.map(({ amount_usd }) => amount_usd).toSorted()).toEqual([0, 0, 40]);
  expect(await disputes.refundBuyer(buyer.id, { end_time: "2020-01-01T00:00:00Z" })).toEqual({
    generations: 0,
    amount_usd: 0,
  });

  await eventually(async () => expect((await spending())[0]).toEqual([accomplice.id, 2, 90, 90]));
  const charges = await Array.fromAsync(
    paginate((page) => disputes.listCharges(buyer.id, { ...page, limit: 2 })),
  );
  expect(charges.map(({ generation_id, refunded }) => [generation_id, refunded])).toEqual([
    [jobs[2], true],
    [jobs[1], false],
    [jobs[0], true],
  ]);
  const events = (await market.http("GET", "/v1/billing/events", { key: buyer.secrets.master })).json.data;
  expect(events.filter(({ corrects }) => corrects).map(({ cost_usd }) => cost_usd)).toEqual([-50, -40]);
  await balancedBooks(market);
  expect((await buyer.account()).balance_usd).toBe(-10);
  expect((await accomplice.account()).earnings).toMatchObject({ pending_usd: 0, available_usd: 0 });
  expect((await honest.account()).earnings.pending_usd).toBe(9);
});

test("the operator releases what a fraud warning holds", async () => {
  const { buyer, url } = await payer(20);
  const seller = await market.organization(0);
  await market.sell(seller, 10, buyer);
  const { id, opened } = stripe.disputes.warn(url);
  await stripe.send(opened);
  expect(await findDispute(id, "open")).toMatchObject({ type: "fraud_warning", held_usd: 20 });
  await expect(market.sell(seller, 1, buyer)).rejects.toMatchObject({ status: 402 });
  const holds = async () => (await seller.master.selling.listHolds()).data;
  await eventually(async () => expect(await holds()).toMatchObject([{ reason: "fraud_warning" }]));

  const released = await market.operator.disputes.release(id);
  expect(released).toMatchObject({ released: true, held_usd: 0, earnings_held_until: null });
  expect(await findDispute(id, "open")).toEqual(released);
  await market.sell(seller, 1, buyer);
  await eventually(async () => expect(await holds()).toEqual([]));
});

test("an unknown dispute, job or buyer is a 404, and a bad cursor is a 400", async () => {
  const { disputes } = market.operator;
  const unknown = NOBODY[0].id;
  for (const call of [
    () => disputes.release("dp_none"),
    () => disputes.refundGeneration("gen_none"),
    () => disputes.listSpending(unknown),
    () => disputes.refundBuyer(unknown),
  ])
    await expect(call()).rejects.toMatchObject({ status: 404 });
  const { id } = await market.organization(0);
  await expect(disputes.listCharges(id, { cursor: "later" })).rejects.toMatchObject({
    status: 400,
    param: "cursor",
  });
});
