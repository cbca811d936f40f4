import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { FIRST_RECORD } from "./record.ts";

const read = (path: string) => readFileSync(new URL(`../../../${path}`, import.meta.url), "utf8");

const FEE_SHARE = Number(/PLATFORM_FEE_PERCENT = "(.+)"/.exec(read("wrangler.toml"))?.[1]) / 100;

/**
 * Returns what the operator keeps from a month's only payout, at Stripe's US list prices. In this worst case, every
 * top-up is the smallest and is paid with a foreign card, and the provider is abroad.
 */
function leftUsd(payoutUsd: number, topUpUsd: number): number {
  const salesUsd = payoutUsd / (1 - FEE_SHARE);
  const cardsUsd = salesUsd * (0.029 + 0.015 + 0.3 / topUpUsd);
  const connectUsd = 2 + 0.25 + payoutUsd * (0.0025 + 0.0025);
  return salesUsd * FEE_SHARE - cardsUsd - connectUsd;
}

test("a new deployment's minimums cover Stripe's fees, by the amount that the docs give", () => {
  const { PAYOUT_MINIMUM_USD, TOP_UP_MINIMUM_USD } = FIRST_RECORD.variables;
  const left = leftUsd(Number(PAYOUT_MINIMUM_USD), Number(TOP_UP_MINIMUM_USD));
  expect(left).toBeGreaterThan(0);
  expect(read("docs/payouts.md")).toContain(`**$${left.toFixed(2)}**`);
});
