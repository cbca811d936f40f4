import { afterAll, beforeAll, expect, vi } from "vitest";
import { Market, type MarketOptions } from "./market.ts";
import { cleanUp } from "./process.ts";

/** Waits until `check` stops throwing. */
export const eventually = <Result>(check: () => Result | Promise<Result>) =>
  vi.waitFor(check, { timeout: 60_000, interval: 50 });

/** One gateway for a file of tests. Whatever they do to it, its books must balance afterwards with nothing held. */
export function useMarket(options?: MarketOptions) {
  const market = new Market(options);
  beforeAll(() => market.start());
  afterAll(async () => {
    try {
      await eventually(async () => expect((await market.operator.reconcile()).in_flight_usd).toBe(0));
      const books = await market.operator.reconcile();
      expect(books).toMatchObject({ balanced: true, problems: [], held_usd: 0 });
      expect(books.available_usd + books.earnings_usd + books.fees_usd).toBeCloseTo(books.credits_usd, 7);
      expect(market.server.stderr).not.toContain("request_failed");
    } finally {
      await cleanUp();
    }
  });
  return market;
}
