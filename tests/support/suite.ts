import { toMicros } from "@capstan/protocol";
import { afterAll, beforeAll, expect, vi } from "vitest";
import { Market, type MarketOptions } from "./market.ts";
import { cleanUp } from "./process.ts";

/** Waits until `check` stops throwing. */
export const eventually = <Result>(check: () => Result | Promise<Result>) =>
  vi.waitFor(check, { timeout: 60_000, interval: 50 });

/** Reconciles once nothing is between accounts, and checks that what came in is all accounted for. */
export async function balancedBooks(market: Market) {
  const books = await eventually(async () => {
    const settled = await market.operator.reconcile();
    expect(settled.in_flight_usd).toBe(0);
    return settled;
  });
  const micros = (...names: string[]) => names.reduce((sum, name) => sum + toMicros(books[`${name}_usd`]), 0);
  expect(books).toMatchObject({ balanced: true, problems: [] });
  expect(micros("available", "held", "earnings", "fees", "returned", "payouts", "transfers_in_flight")).toBe(
    micros("credits", "top_ups"),
  );
  return books;
}

/** One gateway for a file of tests. Whatever they do to it, its books must balance afterwards with nothing held. */
export function useMarket(options?: MarketOptions) {
  const market = new Market(options);
  beforeAll(() => market.start());
  afterAll(async () => {
    try {
      expect(await balancedBooks(market)).toMatchObject({ held_usd: 0 });
      expect(market.server.stderr).not.toContain("request_failed");
    } finally {
      await cleanUp();
    }
  });
  return market;
}
