import { expect, test } from "vitest";
import { act, World } from "../world.ts";

const limits = [{ metric: "usd", window: "month", max: 50 }];
const models = ["capstan/*"];
const KEPT = {
  pricing: { markup_percent: 20 },
  prepaid: true,
  low_balance_usd: 5,
  metadata: { stripe: "cus_1" },
  paused: true,
};

function setUp() {
  const { api, key } = new World().organization();
  const upsert = (fields) => api().upsertCustomer(key, { customer_id: "acme", ...fields }, act().idempotency);
  expect(upsert({ name: "Acme", policy: { limits }, ...KEPT })).not.toHaveProperty("warnings");
  return { upsert, update: (changes) => api().updateCustomer(key, "acme", changes) };
}

test("a repeated POST replaces only the name and the policy, and says what the policy lost", () => {
  const replaced = setUp().upsert({});
  expect(replaced).toMatchObject({
    ...KEPT,
    name: null,
    warnings: [expect.stringContaining("lost `limits`")],
  });
  expect(replaced.policy).toEqual({});
});

test("a PATCH with part of a policy says what was lost, unless it names that field", () => {
  expect(setUp().update({ policy: { models } }).warnings).toEqual([expect.stringContaining("lost `limits`")]);
  expect(setUp().update({ policy: { models, limits: [] } })).not.toHaveProperty("warnings");
});

test.each(["upsert", "update"])("with `merge`, an %s keeps whatever it leaves out", (call) => {
  const change = setUp()[call];
  const merged = change({ merge: true, policy: { models } });
  expect(merged).toMatchObject({ ...KEPT, name: "Acme", policy: { limits, models } });
  expect([merged.warnings, change({ merge: true })]).toEqual([undefined, merged]);
  expect(change({ merge: true, policy: { limits: [] } }).limits).toEqual([]);
});

test("prices, prepayment and metadata go when a request says so", () => {
  const { pricing, prepaid, balance_usd, metadata } = setUp().upsert({
    pricing: null,
    prepaid: false,
    metadata: {},
  });
  expect([pricing, prepaid, balance_usd, metadata]).toEqual([null, false, null, {}]);
});
