import { expect, test } from "vitest";
import { act, DAY, HOUR, World } from "../../../test/world.ts";

/**
 * Sets up two organizations of one person.
 * The first buys $100 of credit and spends `salesUsd` of it on the second.
 */
async function setUp(salesUsd = 50) {
  const world = new World();
  const [buyer, provider] = [world.organization(0), world.organization(0)];
  const topUp = buyer.api().openTopUp(buyer.key, 100, act().idempotency).id;
  buyer.api().recordPayment(topUp, { status: "succeeded", amountMicros: 100e6 });
  provider.api().connectAccount(provider.key, "acct_1");
  const job = buyer.submit({ routing: { max_price_usd: salesUsd / 5 } });
  (await world.take(provider, "rig", { ask: { unit: (salesUsd / 5) * 1e6, input: 0 } })).settle();
  await world.clock.advance();
  const payOut = (organization = provider, request = {}) =>
    organization.api().requestPayout(organization.key, request, act().idempotency);
  const payouts = () => provider.api().listPayouts(provider.key, { limit: 10 }).items;
  const schedule = (payout_schedule) => provider.api().changeBilling(provider.key, { payout_schedule });
  return { world, buyer, provider, topUp, job, payOut, payouts, schedule };
}

test("bought credit cannot leave, directly or through a second organization, in under 7 days", async () => {
  const { world, buyer, provider, payOut, schedule } = await setUp();
  schedule("daily");
  buyer.api().connectAccount(buyer.key, "acct_2");
  await world.clock.advance(7 * DAY - 1);
  for (const organization of [buyer, provider]) {
    expect(() => payOut(organization, { amount_usd: 10 })).toThrow("at most what has matured: $0.00");
    expect(() => organization.api().convertEarnings(organization.key, undefined, act().idempotency)).toThrow(
      "Only matured",
    );
  }
  expect(world.commands).toEqual([]);
  await world.clock.advance(HOUR);
  expect(payOut()).toMatchObject({ amount_usd: 45, status: "pending" });
});

test("the schedule pays at the end of its period, tries again after a failure, and then leaves no alarm", async () => {
  const { world, provider, payouts } = await setUp();
  await world.clock.advance(7 * DAY + HOUR);
  const dueAt = provider.api().getBilling(provider.key).next_payout_at;
  expect([new Date(dueAt).getUTCDay(), payouts()]).toEqual([1, []]);
  await world.clock.advance(Date.parse(dueAt) - world.clock.nowMs());
  provider.api().recordTransfer(world.commands[0].id, { status: "failed", reason: "No." });
  await world.clock.advance(7 * DAY);
  for (const update of [{ status: "paid" }, { status: "failed" }])
    provider.api().recordTransfer(world.commands[1].id, update);
  expect(payouts()).toMatchObject([
    { status: "paid", scheduled: true, amount_usd: 45 },
    { status: "failed" },
  ]);
  // The buyer's payment is watched for disputes until it is 135 days old.
  await world.clock.advance(130 * DAY);
  expect([world.commands.length, world.clock.timers.size, provider.balances().paid_out]).toEqual([
    2, 0, 45e6,
  ]);
});

test.each([
  ["below the minimum", 11, () => {}],
  ["on a manual schedule", 50, ({ schedule }) => schedule("manual")],
  ["while suspended", 50, ({ provider }) => provider.api().decideStanding({ standing: "suspended" })],
])("nothing is paid by the schedule %s", async (_, salesUsd, arrange) => {
  const parts = await setUp(salesUsd);
  arrange(parts);
  await parts.world.clock.advance(40 * DAY);
  expect([parts.world.commands, parts.provider.balances().earnings_available]).toEqual([
    [],
    salesUsd * 0.9e6,
  ]);
});

test("a report can be refunded after its job has expired, and a refunded earning never matures", async () => {
  const { world, buyer, provider, job } = await setUp();
  const { id } = buyer.api().reportJob(buyer.key, job, { reason: "broken" });
  buyer.db.run("DELETE FROM jobs");
  world.faults.account = "mute";
  buyer.api().resolveReport(id, "refunded", null);
  await world.clock.advance(60_000);
  world.faults.account = undefined;
  await world.clock.advance(8 * DAY);
  expect(buyer.balances().available).toBe(100e6);
  expect(provider.balances()).toMatchObject({ earnings_pending: 0, earnings_available: 0, fees: 0 });
  expect(await world.reconcile()).toMatchObject({ balanced: true, in_flight_usd: 0 });
});

test.each([
  ["buyer", "UPDATE ledger SET amount_micros = amount_micros + 1 WHERE type = 'top_up'", "Book payments"],
  ["buyer", "DELETE FROM ledger WHERE type = 'clawback'", "Book returned"],
  ["buyer", "UPDATE top_ups SET item = json_set(item, '$.amountMicros', 1)", "its top-ups come to 1"],
  ["provider", "UPDATE ledger SET amount_micros = amount_micros - 1 WHERE type = 'payout'", "Book transfers"],
  ["provider", "UPDATE payouts SET item = json_set(item, '$.status', 'paid')", "its paid payouts come to"],
  [
    "provider",
    "INSERT INTO maturing (job_id, amount_micros, due_ms) VALUES ('gen_x', 1, 9e15)",
    "maturing come to 1",
  ],
])("reconciliation reports the %s's %s", async (whose, sql, problem) => {
  const parts = await setUp();
  const { world, buyer, topUp, payOut } = parts;
  buyer.api().recordClawback(topUp, { id: "re_1", kind: "Refund", stage: "taken", amountMicros: 70e6 });
  await world.clock.advance(7 * DAY + HOUR);
  payOut();
  expect(await world.reconcile()).toMatchObject({
    balanced: true,
    top_ups_usd: 100,
    returned_usd: 70,
    available_usd: -20,
    transfers_in_flight_usd: 45,
    fees_usd: 5,
  });
  parts[whose].db.run(sql);
  const { balanced, problems } = await world.reconcile();
  expect(balanced).toBe(false);
  expect(problems).toContainEqual({
    organization: parts[whose].id,
    message: expect.stringContaining(problem),
  });
});
