import { expect, test } from "vitest";
import { StripeApi } from "../../../../tests/support/stand-ins/stripe/api.ts";
import { connectClient } from "../../../../tests/support/stand-ins/stripe/client.ts";
import { RULEBOOK_MIGRATIONS } from "../../src/moderation/schema.ts";
import { migrate } from "../../src/platform/durable/database.ts";
import { decideMode, describeMismatch, NO_MODE } from "../../src/platform/stripe/mode.ts";
import { createModeApi } from "../../src/platform/stripe/mode-record.ts";
import { memoryDatabase } from "../database.ts";
import { createPayer } from "../payer.ts";

const TEST = { ...NO_MODE, mode: "test" };

function createGateway() {
  const payer = createPayer();
  const { world, buyer } = payer;
  const decide = (keyMode, recorded = NO_MODE, stripe = world.client) =>
    decideMode(keyMode, {
      recorded,
      stripe,
      listOrganizations: async () => [world.organization().id, buyer.id],
      readEvidence: async (id) => world.account(id).readModeEvidence(),
    });
  return { ...payer, decide };
}

test("a gateway may leave test mode only until test money has moved, and never leaves live mode", async () => {
  const { open, pay, decide } = createGateway();
  await open(20);
  expect((await decide("test")).mode).toBe("test");
  const live = await decide("live", TEST);
  expect([live.mode, (await decide("test", live)).mode]).toEqual(["live", "live"]);
  await pay(20);
  expect(describeMismatch("live", await decide("live", TEST)).fix).toContain("new, empty gateway");
});

test.each([
  ["test", "live"],
  ["live", "test"],
])("data with no recorded mode is known as %s by its checkouts, under a %s key", async (mode, keyMode) => {
  const { stripe, pay, decide } = createGateway();
  stripe.livemode = mode === "live";
  await pay(20);
  expect((await decide(keyMode)).mode).toBe(mode);
});

test("data that an earlier release took from test to live stays live, and names who paid with a test card", async () => {
  const { buyer, stripe, open, pay, decide } = createGateway();
  await pay(20);
  stripe.livemode = true;
  await open(20);
  expect((await decide("live")).mode).toBe("test");
  await pay(20);
  expect(await decide("live")).toMatchObject({ mode: "live", testPayers: [buyer.id] });
});

test("a payment whose URL was erased is looked up, and a key that does not know it gets no mode", async () => {
  const { buyer, pay, decide } = createGateway();
  await pay(20);
  buyer.api().eraseFreeText();
  expect(await decide("live", NO_MODE, connectClient(new StripeApi()))).toEqual(NO_MODE);
  expect((await decide("test")).mode).toBe("test");
});

test("a final record is not replaced by one that was worked out at the same time", () => {
  const db = memoryDatabase();
  migrate(db, RULEBOOK_MIGRATIONS);
  const { recordStripeMode } = createModeApi({ db });
  const modes = [TEST, { ...NO_MODE, mode: "live" }, TEST].map((record) => recordStripeMode(record).mode);
  expect(modes).toEqual(["test", "live", "live"]);
});
