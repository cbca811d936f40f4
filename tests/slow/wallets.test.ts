import { paginate } from "@capstan/sdk";
import { expect, test } from "vitest";
import { openShell } from "../support/buying/shell.ts";
import { jobFor, MODEL, NOBODY } from "../support/market.ts";
import { deliver } from "../support/selling/provider.ts";
import { startReceiver, verifies } from "../support/stand-ins/receiver.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();

/** A small job is a sixteenth of a unit, so at this price it costs the customer $0.10. */
const pricing = { models: { [MODEL]: 1.6 } };

async function prepaidCustomer(fields = {}) {
  const reseller = await market.organization();
  const acme = await reseller.customer("acme");
  await reseller.master.customers.update("acme", { prepaid: true, pricing, ...fields });
  return { reseller, acme, customers: reseller.master.customers };
}

test("a wallet with funds for three videos admits exactly three of twenty simultaneous jobs", async () => {
  const [{ reseller, acme, customers }, provider, receiver] = await Promise.all([
    prepaidCustomer({ low_balance_usd: 0.15 }),
    market.provider(),
    startReceiver(),
  ]);
  const { secret } = await reseller.master.webhooks.create({
    url: receiver.url,
    events: ["customer.balance_low"],
  });
  await customers.credit("acme", { amount_usd: 0.3 });
  const browser = market.client((await reseller.tokens.create({ customer_id: "acme" })).token);
  const senders = [acme, browser, reseller.forCustomer("acme")];

  const results = await Promise.allSettled(
    Array.from({ length: 20 }, (_, index) => senders[index % 3].generations.create(jobFor([provider]))),
  );
  expect(results.flatMap(({ reason }) => reason ?? [])).toEqual(
    Array(17).fill(expect.objectContaining({ status: 402, code: "insufficient_quota", param: "wallet" })),
  );
  for (const sender of senders)
    expect(await sender.wallet()).toEqual({
      object: "wallet",
      balance_usd: 0.3,
      held_usd: 0.3,
      available_usd: 0,
    });
  expect(await market.operator.reconcile()).toMatchObject({ problems: [] });

  for (let count = 0; count < 3; count++) await deliver(await provider.take());
  expect(await customers.get("acme")).toMatchObject({ balance_usd: 0, held_usd: 0 });
  expect((await reseller.account()).balance_usd).toBe(9.99625);
  const entries = await Array.fromAsync(paginate((page) => acme.walletEntries({ ...page, limit: 2 })));
  expect(entries.map(({ type }) => type).join(" ")).toBe("charge charge charge hold hold hold credit");
  await expect(browser.walletEntries()).rejects.toMatchObject({ status: 403 });
  await eventually(() => expect(receiver.requests).toHaveLength(1));
  expect([receiver.requests[0].event.data, verifies(receiver.requests[0], secret)]).toEqual([
    { customer_id: "acme", balance_usd: 0.1, low_balance_usd: 0.15 },
    true,
  ]);
});

test("simultaneous repeats of a credit make one entry under either id, and simultaneous debits never overdraw", async () => {
  const { acme, customers } = await prepaidCustomer();
  const pay = (id: string, amount_usd = 5) =>
    customers.credit(id, { amount_usd }, { idempotencyKey: "payment" });
  const [first, ...repeats] = await Promise.all(["acme", acme.id, "acme", acme.id].map((id) => pay(id)));
  expect(repeats).toEqual([first, first, first]);
  await expect(pay("acme", 6)).rejects.toMatchObject({ code: "idempotency_mismatch" });

  const debits = await Promise.allSettled(
    Array.from({ length: 6 }, () => customers.credit("acme", { amount_usd: -2 })),
  );
  expect(debits.flatMap(({ reason }) => reason?.status ?? [])).toEqual([409, 409, 409, 409]);
  for (const amount_usd of [0, 0.0000001, 1_000_001, "5", null])
    await expect(customers.credit("acme", { amount_usd })).rejects.toMatchObject({
      status: 400,
      param: "amount_usd",
    });
  expect((await customers.wallet("acme")).balance_usd).toBe(1);
});

test("a dry run quotes what the wallet would hold, and needs no funds", async () => {
  const { acme } = await prepaidCustomer();
  expect((await acme.generations.dryRun(jobFor(NOBODY))).max_cost_usd).toBe(0.1);
  expect((await acme.walletEntries()).data).toEqual([]);
});

test("a customer's metadata is kept as it was sent, within its bound, and does not block the audit log", async () => {
  const metadata = { note: "nul \u0000 and \ud83d", plan: { seats: 3 } };
  const { reseller, acme, customers } = await prepaidCustomer({ metadata });
  expect((await customers.upsert({ customer_id: "acme" })).metadata).toEqual(metadata);
  await expect(customers.update("acme", { metadata: { note: "x".repeat(4096) } })).rejects.toMatchObject({
    param: "metadata",
  });
  await customers.credit("acme", { amount_usd: 1 });
  await eventually(async () =>
    expect((await reseller.master.audit({ target: acme.id })).data[0]).toMatchObject({
      action: "customer.credited",
      details: { amount_usd: 1 },
    }),
  );
  expect((await reseller.master.audit()).data.length).toBeGreaterThan(3);
});

test("`capstan customers` takes a customer from its creation to its erasure", async () => {
  const { buyer, cli } = await openShell(market);
  const run = (...args: string[]) => cli(["customers", ...args]);
  const json = async (...args: string[]) => JSON.parse((await run(...args, "--json")).stdout);
  const limits = [{ metric: "usd", window: "month", max: 50 }];

  const { id } = await json(
    "create",
    "acme",
    "--prepaid",
    "--markup",
    "50",
    "--price",
    "chat=1:2",
    "--policy",
    JSON.stringify({ limits }),
  );
  const [updated, credited, again, mistyped, prices] = await Promise.all([
    json(
      "update",
      "acme",
      "--name",
      "Acme",
      "--price",
      `${MODEL}=1.6`,
      "--policy",
      '{"models": ["capstan/*"]}',
    ),
    run("credit", "acme", "20", "--reason", "Order 1"),
    run("create", "acme"),
    run("credit", "acme", "1,000"),
    run("prices", "--markup", "30"),
  ]);
  expect(updated).toMatchObject({
    name: "Acme",
    prepaid: true,
    pricing: { markup_percent: 50, models: { chat: { input: 1, output: 2 }, [MODEL]: 1.6 } },
    policy: { limits, models: ["capstan/*"] },
  });
  expect([credited.stdout, again.code, mistyped.code, prices.stdout]).toEqual([
    "The balance is $20.00.\n",
    1,
    2,
    "list price + 30%\n",
  ]);

  await run("credit", "acme", "-2.5");
  const [listed, shown, entries, key, token, unconfirmed] = await Promise.all([
    run(),
    run("show", "acme"),
    run("entries", "acme"),
    run("keys", "acme", "--create"),
    run("token", "acme", "--max-spend", "1"),
    run("delete", "acme"),
  ]);
  expect(listed.stdout).toContain(
    `acme\t${id}\tAcme\tactive\t$17.50\tlist price + 50%; chat $1.00 in, $2.00 out`,
  );
  expect(shown.stdout).toMatch(/Limits +0 of 50 usd \(month\)/);
  expect(entries.stdout).toMatch(/debit\t\$2.50\t\$17.50\t-\n.*credit\t\$20.00\t\$20.00\tOrder 1\n$/);
  for (const { stdout } of [key, token])
    expect((await market.client(stdout.trim()).wallet()).balance_usd).toBe(17.5);
  expect(unconfirmed).toMatchObject({ code: 2, stderr: expect.stringContaining("still has $17.50") });

  expect((await run("delete", "acme", "--yes")).stdout).toContain(`${id} is deleted`);
  expect((await run("erase", "acme", "--yes")).stdout).toBe(`${id} is erased.\n`);
  expect((await buyer.master.customers.walletEntries(id)).data).toMatchObject([
    { balance_usd: 17.5 },
    { amount_usd: 20, reason: null },
  ]);
});
