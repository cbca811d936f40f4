import { expect, onTestFinished, test, vi } from "vitest";
import { compareWithStripe } from "../../src/api/backup/compare-stripe.ts";
import { createConnectedAccount, readConnectedAccount } from "../../src/platform/stripe/connect.ts";
import { recordReversals } from "../../src/platform/stripe/transfers.ts";
import { namespaceOf } from "../namespace.ts";
import { StripeWorld } from "../stripe-world.ts";
import { act, DAY, HOUR } from "../world.ts";

const createAccount = (world: StripeWorld, country = "us") =>
  createConnectedAccount(world.client, { id: "org_1", name: "Rigs" }, { email: "gpu@example.com", country });

function captureWarnings() {
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return () => warn.mock.calls.map(([line]) => JSON.parse(line));
}

/** Sets up a provider that Stripe can pay, with $45 of matured earnings. */
async function setUp() {
  const world = new StripeWorld();
  const { connect } = world.stripe;
  const [buyer, provider] = [world.organization(50e6), world.organization(0)];
  const { api, key } = provider;
  const onboard = async () =>
    api().connectAccount(key, connect.setStatus(await createAccount(world), "active").id);
  const schedule = (payout_schedule) => api().changeBilling(key, { payout_schedule });
  schedule("manual");
  const account = await onboard();
  provider.webhook("https://example.com/hook");
  buyer.submit({ routing: { max_price_usd: 10 } });
  (await world.take(provider, "rig", { ask: { unit: 10e6, input: 0 } })).settle();
  await world.clock.advance(7 * DAY + HOUR);

  const request = () => api().requestPayout(key, {}, act().idempotency).id;
  async function payOut() {
    const id = request();
    await world.clock.advance();
    return api().getPayout(key, id);
  }
  /** Checks that the books balance and agree with Stripe, and returns the provider's in dollars. */
  async function books() {
    await world.clock.advance();
    const { problems, payouts_usd, manual_payouts_usd } = await world.reconcile();
    expect([problems, (payouts_usd - manual_payouts_usd) * 100 + world.stripe.balance.cents()]).toEqual([
      [],
      0,
    ]);
    const { earnings_available, paid_out, paid_by_hand } = provider.balances();
    return { available: earnings_available / 1e6, stripe: paid_out / 1e6, byHand: paid_by_hand / 1e6 };
  }
  const events = () => world.posts.map(({ event }) => event.type);
  const transfers = () => world.stripe.all("transfer");
  const parts = { onboard, schedule, request, payOut, books, events, transfers };
  return { world, connect, provider, api, key, account, warnings: captureWarnings(), ...parts };
}

test("an account asks for card payments only if Stripe has not approved the platform, and that is logged", async () => {
  const [world, warnings] = [new StripeWorld(), captureWarnings()];
  const configuration = async () => Object.keys(world.stripe.at(await createAccount(world)).configuration);
  expect([await configuration(), warnings()]).toEqual([["recipient"], []]);
  world.stripe.connect.isApprovedForTransfersOnly = false;
  expect(await configuration()).toEqual(["recipient", "merchant"]);
  expect(warnings()).toMatchObject([
    { event: "payout_account_refused", code: "capability_not_available_without_other_capability" },
  ]);
});

test("an account's status is Stripe's own, for transfers and for its bank", async () => {
  const world = new StripeWorld();
  const id = await createAccount(world, "br");
  const read = (account = id) => readConnectedAccount(world.client, account);
  expect(await read()).toEqual({ status: "unsupported", bank_status: "unsupported", country: "BR" });
  for (const status of ["pending", "rejected", "active"]) {
    world.stripe.connect.setStatus(id, status, "restricted");
    expect(await read()).toMatchObject({ status, bank_status: "incomplete" });
  }
  world.stripe.at(id).closed = true;
  expect([(await read()).status, (await read("acct_of_a_sandbox")).status]).toEqual(["closed", "closed"]);
});

test("a platform with no balance in dollars is named as the cause, and `payout.failed` is sent", async () => {
  const { world, payOut, books, events, warnings } = await setUp();
  world.stripe.balance.currencies = ["gbp"];
  const reason = expect.stringContaining("no Stripe balance in US dollars");
  expect(await payOut()).toMatchObject({ status: "failed", failure_reason: reason });
  expect([await books(), events()]).toEqual([{ available: 45, stripe: 0, byHand: 0 }, ["payout.failed"]]);
  expect(warnings()).toMatchObject([{ event: "transfer_refused", reason }]);
});

test.each(["read", "none"])(
  "a payout fails at once if the key's permission for transfers is %s",
  async (permission) => {
    const { world, connect, payOut, books, warnings } = await setUp();
    connect.transferPermission = permission;
    const payout = await payOut();
    expect(payout).toMatchObject({ status: "failed", failure_reason: expect.stringContaining("key") });
    expect(JSON.stringify([payout, warnings()])).not.toContain("rk_test");
    await world.clock.advance(DAY);
    expect([await books(), world.commands.length]).toEqual([{ available: 45, stripe: 0, byHand: 0 }, 1]);
  },
);

test("a transfer that may have been made stays pending while the key cannot look, and is a problem until it can", async () => {
  const { world, connect, api, key, payOut, books, transfers } = await setUp();
  const answer = world.stripe.answer.bind(world.stripe);
  world.stripe.answer = (request, form) => {
    const reply = answer(request, form);
    if (request.method !== "POST") return reply;
    connect.transferPermission = "none";
    throw new Error("The reply was lost");
  };
  const { id } = await payOut();
  await world.clock.advance(HOUR);
  expect(api().getPayout(key, id)).toMatchObject({
    status: "pending",
    failure_reason: expect.stringContaining("key"),
  });
  expect((await world.reconcile()).problems).toMatchObject([{ message: expect.stringContaining(id) }]);
  expect(() => api().disconnectAccount(key)).toThrow("A payout is on its way");

  connect.transferPermission = "write";
  await world.clock.advance(DAY);
  expect(api().getPayout(key, id)).toMatchObject({ status: "paid", failure_reason: null });
  expect([await books(), transfers().length]).toEqual([{ available: 0, stripe: 45, byHand: 0 }, 1]);
});

test("a command that is repeated after its payout failed sends nothing", async () => {
  const { world, connect, provider, payOut, transfers } = await setUp();
  connect.balanceCents = 0;
  await payOut();
  connect.balanceCents = Infinity;
  world.stripe.forgetIdempotencyKeys();
  await world.callStripe(provider.id, [...world.commands]);
  expect(transfers()).toEqual([]);
});

test.each([[[0, 1]], [[1, 0]], [[1, 1, 0, 1]]])(
  "partial reversals return earnings once, in the order %j",
  async (order) => {
    const { world, connect, api, key, payOut, books, transfers } = await setUp();
    const { id } = await payOut();
    const reversals = [1000, 500].flatMap((cents) => connect.reverse(transfers()[0].id, cents));
    await world.send(order.map((index) => reversals[index]));
    expect(await books()).toEqual({ available: 15, stripe: 30, byHand: 0 });
    expect(api().getPayout(key, id)).toMatchObject({ status: "paid", amount_usd: 45, reversed_usd: 15 });
  },
);

test("a reversal whose event was lost is found, and its earnings are not sent again for 3 days", async () => {
  const { world, connect, api, account, schedule, payOut, books, events, transfers } = await setUp();
  await payOut();
  schedule("daily");
  connect.reverse(transfers()[0].id);
  await recordReversals(world.client, account, api());
  await world.clock.advance(3 * DAY - HOUR);
  expect([await books(), events()]).toEqual([
    { available: 45, stripe: 0, byHand: 0 },
    ["payout.paid", "payout.reversed"],
  ]);
  await world.clock.advance(DAY + HOUR);
  expect(await books()).toEqual({ available: 0, stripe: 45, byHand: 0 });
});

test("a reversal that comes before its transfer's reply pays the payout and takes it back", async () => {
  const { world, connect, api, key, account, provider, request, books } = await setUp();
  world.faults.stripe = "down";
  const id = request();
  const metadata = { capstan_organization: provider.id, capstan_id: id };
  const params = { amount: 4500, currency: "usd", destination: account, transfer_group: id, metadata };
  await world.send(connect.reverse((await world.client.transfers.create(params)).id, 500));
  expect(api().getPayout(key, id)).toMatchObject({ status: "paid", reversed_usd: 5 });
  delete world.faults.stripe;
  await world.clock.advance(HOUR);
  expect(await books()).toEqual({ available: 5, stripe: 40, byHand: 0 });
});

test("a restore pays nothing twice when transfers were reversed and sent again after the backup", async () => {
  const { world, connect, api, account, provider, payOut, books, transfers } = await setUp();
  await payOut();
  await world.clock.advance(HOUR);
  const backupMs = world.clock.nowMs();
  for (const id of ["pay_2", "pay_3"]) {
    connect.reverse(transfers().at(-1).id);
    const metadata = { capstan_organization: provider.id, capstan_id: id };
    await world.client.transfers.create({ amount: 4500, currency: "usd", destination: account, metadata });
  }
  provider.restore({ mustCheckStripe: true });
  for (let run = 0; run < 2; run++) {
    await compareWithStripe({ ACCOUNT: namespaceOf(api()) }, world.client, [provider.id], backupMs);
    expect(await books()).toEqual({ available: 0, stripe: 45, byHand: 0 });
    expect(api().readRestoreTotals()).toMatchObject({ payouts: 2, uncoveredMicros: 0 });
  }
});

test("a replacement account gets nothing for 3 days, in which its owner is told and can replace it again", async () => {
  const { world, api, key, onboard, schedule, request, events, transfers } = await setUp();
  schedule("daily");
  api().disconnectAccount(key);
  await world.clock.advance(5 * DAY);
  await onboard();
  expect(Date.parse(api().getBilling(key).next_payout_at) - world.clock.nowMs()).toBeGreaterThan(3 * DAY);
  await world.clock.advance(3 * DAY - HOUR);
  expect(request).toThrow("because the payout account was replaced");
  expect([transfers(), events()]).toEqual([[], ["payout_account.changed", "payout_account.changed"]]);

  api().disconnectAccount(key);
  const owners = await onboard();
  await world.clock.advance(4 * DAY);
  expect(transfers()).toMatchObject([{ destination: owners, amount: 4500 }]);
});

test("an account can be replaced 5 times in 30 days, and can always be removed", async () => {
  const { world, api, key, onboard } = await setUp();
  for (let count = 0; count < 5; count++) {
    api().disconnectAccount(key);
    await onboard();
  }
  api().disconnectAccount(key);
  expect(() => api().prepareOnboarding(key)).toThrow("5 times in 30 days");
  await expect(onboard()).rejects.toThrow("5 times in 30 days");
  await world.clock.advance(30 * DAY);
  expect(await onboard()).toBe(api().payee(key).connectedAccount);
});

test("a payout by hand is entered once however late it is repeated, has no minimum, and can be undone", async () => {
  const { world, api, payOut, books } = await setUp();
  const record = (id: string, amount_usd: number) =>
    api().recordManualPayout(id, { amount_usd, reference: id });
  const payout = record("pay_a", 5);
  await world.clock.advance(40 * DAY);
  expect(record("pay_a", 5)).toEqual(payout);
  expect(() => record("pay_a", 6)).toThrow("its own reference");
  expect(() => record("pay_b", 40.01)).toThrow("at most what has matured: $40.00");
  const { id } = await payOut();
  expect(await books()).toEqual({ available: 0, stripe: 40, byHand: 5 });

  expect(() => api().cancelManualPayout(id, "No.")).toThrow("went through Stripe");
  for (const reason of ["Returned.", "Again."])
    expect(api().cancelManualPayout("pay_a", reason)).toMatchObject({
      status: "failed",
      failure_reason: "Returned.",
    });
  expect(await books()).toEqual({ available: 5, stripe: 40, byHand: 0 });
});

test("after a restore, a provider that is paid by hand waits while the operator records the later payouts", async () => {
  const { api, provider, request } = await setUp();
  api().recordManualPayout("pay_a", { amount_usd: 5, reference: "a" });
  provider.restore({ mustCheckStripe: false });
  expect(request).toThrow("restored from a backup");
  expect(api().recordManualPayout("pay_b", { amount_usd: 40, reference: "b" }).status).toBe("paid");
});
