import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { moveToPresent, unpack } from "../release/data-folder.ts";
import { backUp } from "../support/backups.ts";
import { Market } from "../support/market.ts";
import { cleanUp, ROOT, scratchFolder } from "../support/process.ts";
import { startReceiver } from "../support/stand-ins/receiver.ts";
import { StripeStandIn } from "../support/stand-ins/stripe.ts";
import { eventually } from "../support/suite.ts";

const sandbox = new StripeStandIn();
const live = Object.assign(new StripeStandIn(), { livemode: true, secretKey: "sk_live_standin" });
const env = {
  MATURITY_SECONDS: "1",
  STRIPE_TAX: "true",
  TOP_UP_MINIMUM_USD: "10",
  NEW_BUYER_LIMIT_USD: "100",
};
const market = new Market({ env });
let keys: Record<"sandbox" | "live", Record<string, string>>;

beforeAll(async () => {
  keys = { sandbox: await sandbox.start(), live: await live.start() };
  Object.assign(env, keys.sandbox);
  sandbox.market = live.market = await market.start();
});
afterAll(() =>
  cleanUp().finally(() => {
    sandbox.stop();
    live.stop();
  }),
);

test("reading a paid top-up credits it with no event, and gives its tax, receipt, invoice and card", async () => {
  const buyer = await market.organization(0);
  const { billing } = buyer.master;
  await expect(billing.paymentMethod()).rejects.toMatchObject({ status: 404 });
  const { id, url } = await billing.topUp({ amount_usd: 20, save_payment_method: true });
  sandbox.payments.pay(url);
  expect(await billing.getTopUp(id)).toMatchObject({
    status: "succeeded",
    tax_usd: 4,
    receipt_url: expect.stringContaining("receipts."),
    invoice_url: expect.stringContaining("invoice."),
  });
  expect((await buyer.account()).balance_usd).toBe(20);
  expect(await billing.get()).toMatchObject({
    adds_tax: true,
    top_up_minimum_usd: 10,
    top_up_maximum_usd: 80,
  });
  expect(await billing.paymentMethod()).toMatchObject({ brand: "visa", last4: "4242", expires: "2034-12" });

  expect(await billing.removePaymentMethod()).toMatchObject({ has_payment_method: false });
  await eventually(() => expect(sandbox.all("payment_method")).toMatchObject([{ customer: null }]));
  expect(await market.operator.reconcile()).toMatchObject({ balanced: true, top_ups_usd: 20 });
});

test("a refusal has Stripe's words alone, and a suspended organization cannot pay in", async () => {
  const { id, master } = await market.organization(0);
  sandbox.payments.refusingCheckout = "Your account cannot make charges.";
  await expect(master.billing.topUp({ amount_usd: 20 })).rejects.toMatchObject({
    status: 400,
    message: "Stripe refused this: Your account cannot make charges.",
  });
  sandbox.payments.refusingCheckout = undefined;
  await market.operator.updateOrganization(id, { suspended: "Fraud" });
  await expect(master.billing.topUp({ amount_usd: 20 })).rejects.toMatchObject({ status: 403 });
  expect((await master.billing.listTopUps()).data).toMatchObject([{ status: "failed" }]);
});

test("test money is not paid out under a live key, on the same data or from a backup", async () => {
  const [buyer, seller] = [await market.organization(0), await market.organization(0)];
  const { selling } = seller.master;
  await sandbox.send(sandbox.payments.pay((await buyer.master.billing.topUp({ amount_usd: 50 })).url));
  await sandbox.connect.onboard(seller.master);
  await market.sell(seller, 40, buyer);
  await eventually(async () => expect((await seller.account()).earnings.available_usd).toBe(36));
  sandbox.downPath = "/v1/transfers";
  const inFlight = await selling.payOut({ amount_usd: 10 });
  const backup = await backUp(market);

  async function expectRefusals() {
    const refusal = { status: 409, message: expect.stringContaining("create a new, empty gateway") };
    await expect(buyer.master.billing.topUp({ amount_usd: 10 })).rejects.toMatchObject(refusal);
    await expect(selling.onboard({ email: "gpu@example.com", country: "US" })).rejects.toMatchObject(refusal);
    await expect(selling.payOut()).rejects.toMatchObject(refusal);
    expect((await selling.getPayout(inFlight.id)).status).toBe("pending");
    expect(live.objects.size).toBe(0);
  }
  await market.server.crash();
  Object.assign(env, keys.live);
  await market.start();
  await eventually(() => expect(market.server.stderr).toMatch(/delivery_failed.*would become real money/));
  await expectRefusals();
  expect((await market.operator.diagnose()).checks).toContainEqual(
    expect.objectContaining({
      check: "stripe_mode",
      status: "failed",
      fix: expect.stringContaining("test key"),
    }),
  );

  await market.server.crash();
  await market.restore(backup);
  expect(market.server.stderr).toContain("warning: This gateway has taken or paid test money");
  await expectRefusals();
}, 120_000);

test("the test money of a release that recorded no mode is refused a live key", async () => {
  const read = (name: string) => readFileSync(join(ROOT, "tests/release/pinned/227577a", name));
  const upgraded = new Market({ env: keys.live });
  upgraded.folder = scratchFolder();
  unpack(read("data-folder.br"), upgraded.folder);
  const data = JSON.parse(String(read("data.json")));
  const addresses: [string, string][] = [[data.webhook.url, (await startReceiver()).url]];
  moveToPresent(upgraded.folder, { fromMs: data.stoppedMs, toMs: Date.now(), addresses });
  await upgraded.start();
  const { billing } = upgraded.client(data.keys.master);
  await expect(billing.topUp({ amount_usd: 20 })).rejects.toThrow("would become real money");
});
