import { paginate } from "@capstan/sdk";
import { expect, test } from "vitest";
import { jobFor, MODEL, NOBODY, SMALL, SMALL_USD } from "../../support/market.ts";
import { COMPLETED, deliver } from "../../support/selling/provider.ts";
import { eventually, useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();

test("with funds for one video, exactly one of 20 simultaneous submits is accepted", async () => {
  const buyer = await market.organization(SMALL_USD);
  const submit = () =>
    market.http("POST", "/v1/generations", { key: buyer.secrets.inference, json: jobFor(NOBODY) });
  const replies = await Promise.all(Array.from({ length: 20 }, submit));

  const accepted = replies.filter(({ status }) => status === 200);
  const refused = replies.filter(
    ({ status, json }) => status === 402 && json.error.code === "insufficient_quota",
  );
  expect([accepted.length, refused.length]).toEqual([1, 19]);
  expect(refused[0].json.error.message).toContain("up to $0.00125, and $0.00 is available");
  expect(await buyer.account()).toMatchObject({
    balance_usd: SMALL_USD,
    held_usd: SMALL_USD,
    available_usd: 0,
  });
  await buyer.generations.cancel(accepted[0].json.id);
});

test("the ceiling is held, the ask is charged, and the provider earns it less the fee", async () => {
  const [buyer, provider] = [await market.organization(1), await market.provider()];
  const input = { ...SMALL, duration: 16 };
  const { id } = await buyer.generations.create(
    jobFor([provider], { input, routing: { max_price_usd: 0.05 } }),
  );
  expect(await buyer.account()).toMatchObject({ balance_usd: 1, held_usd: 0.05, available_usd: 0.95 });

  const taken = await provider.take({ offer: { price_usd: 0.03 } });
  expect(await deliver(taken)).toEqual({ status: "completed", earned_usd: 0.027 });
  expect(await taken.lease.result(COMPLETED)).toEqual({ status: "completed", earned_usd: 0.027 });

  expect((await buyer.generations.get(id)).usage).toEqual({
    cost_usd: 0.03,
    quantity: 1,
    unit: "second_720p",
  });
  expect(await buyer.account()).toMatchObject({ balance_usd: 0.97, held_usd: 0, available_usd: 0.97 });
  await eventually(async () => expect(await provider.pendingUsd()).toBe(0.027));
  const entries = await Array.fromAsync(paginate((page) => buyer.ledger({ ...page, limit: 3 })));
  expect(
    entries
      .reverse()
      .map((entry) => [entry.type, entry.amount_usd, entry.from, entry.to, entry.generation_id]),
  ).toEqual([
    ["credit", 1, "funding", "available", null],
    ["hold", 0.05, "available", "held", id],
    ["charge", 0.03, "held", "spent", id],
    ["release", 0.02, "held", "available", id],
  ]);
});

test("a job on its buyer's own agent is free", async () => {
  const owner = await market.organization(1);
  const { id } = await owner.generations.create(jobFor([owner]));
  const taken = await market
    .client(owner.secrets.provider)
    .queue.next({ agent: { id: "own" }, offers: [{ model: MODEL }] });
  expect(await deliver(taken)).toEqual({ status: "completed", earned_usd: 0 });
  expect((await owner.generations.get(id)).usage.cost_usd).toBe(0);
  expect(await owner.account()).toMatchObject({ available_usd: 1, earnings: { pending_usd: 0 } });
});

test("a ceiling of 0 is a value: it needs no funds and matches only a free offer", async () => {
  const [buyer, provider] = [await market.organization(0), await market.provider()];
  await buyer.generations.create(jobFor([provider], { routing: { max_price_usd: 0 } }));
  expect((await provider.poll({ wait: 0.2 })).skipped).toEqual({ price: 1 });
  expect((await deliver(await provider.take({ offer: { price_usd: 0 } }))).earned_usd).toBe(0);
});

test("repeats of an Idempotency-Key, even simultaneous ones, give one job and one hold", async () => {
  const buyer = await market.organization();
  const submit = (params) => buyer.generations.create(params, { idempotencyKey: "order-17" });
  const jobs = await Promise.all(Array.from({ length: 10 }, () => submit(jobFor(NOBODY))));
  expect(new Set(jobs.map((job) => `${job.id} ${job.input.seed}`)).size).toBe(1);
  expect((await buyer.account()).held_usd).toBe(SMALL_USD);

  const reordered = {
    ...jobFor(NOBODY),
    wait: 0.01,
    input: { duration: 1, size: "320x180", prompt: "a kite" },
  };
  expect((await submit(reordered)).id).toBe(jobs[0].id);
  const different = submit(jobFor(NOBODY, { input: { ...SMALL, prompt: "a fox" } }));
  await expect(different).rejects.toMatchObject({ status: 422, code: "idempotency_mismatch" });

  const stranger = await market.organization();
  const theirs = await stranger.generations.create(jobFor(NOBODY), { idempotencyKey: "order-17" });
  expect(theirs.id).not.toBe(jobs[0].id);
  await Promise.all([buyer.generations.cancel(jobs[0].id), stranger.generations.cancel(theirs.id)]);
});

test("the operator's organizations and credits are idempotent too", async () => {
  const create = (name) =>
    market.operator.createOrganization({ name, credit_usd: 1 }, { idempotencyKey: "acme" });
  const [first, second] = await Promise.all([create("Acme"), create("Acme")]);
  expect(second).toEqual(first);
  await expect(create("Other")).rejects.toMatchObject({ code: "idempotency_mismatch" });
  expect((await market.operator.listOrganizations({ limit: 1 })).data).toMatchObject([
    { id: first.id, name: "Acme" },
  ]);

  const credit = (options) =>
    market.operator.credit(first.id, { amount_usd: 2.000001, reason: "Welcome" }, options);
  await Promise.all([credit({ idempotencyKey: "gift" }), credit({ idempotencyKey: "gift" })]);
  expect(await credit()).toMatchObject({ type: "credit", reason: "Welcome", balance_usd: 5.000002 });
});

test.each([
  ["org_00000000000000000000", 1, "not_found"],
  ["nonsense", 1, "not_found"],
  [undefined, 0, "invalid_input"],
  [undefined, -10.000001, "conflict"],
  [undefined, -1_000_001, "invalid_input"],
  [undefined, 0.0000001, "invalid_input"],
])("a credit to %s of %d is refused as %s", async (id, amount_usd, code) => {
  const target = id ?? (await market.organization()).id;
  await expect(market.operator.credit(target, { amount_usd, reason: "Test" })).rejects.toMatchObject({
    code,
  });
});
