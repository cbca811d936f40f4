import { toMicros } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { Market, type MarketOptions } from "./market.ts";
import { cleanUp, deferCleanUp } from "./process.ts";

/** Waits until `check` stops throwing. */
export const eventually = <Result>(check: () => Result | Promise<Result>) =>
  vi.waitFor(check, { timeout: 60_000, interval: 50 });

/** Waits until no money is in flight between accounts, and checks that all the money that came in is accounted for. */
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

/** Waits for a buyer's jobs to end, and returns what each cost, oldest first. */
export const readCharges = (buyer: Capstan) =>
  eventually(async () => {
    const { data } = await buyer.generations.list({ limit: 100 });
    expect(data.filter(({ usage }) => !usage)).toEqual([]);
    return data.map(({ usage }) => usage.cost_usd).toReversed();
  });

async function expectCleanFinish(market: Market) {
  expect(await balancedBooks(market)).toMatchObject({ held_usd: 0 });
  expect(market.server.stderr).not.toContain("request_failed");
}

/**
 * Starts a gateway for one file of tests. Afterwards its books must balance with nothing held, and no request may
 * have failed. Prefer `useSharedMarket`, which saves several seconds.
 */
export function useMarket(options?: MarketOptions) {
  const market = new Market(options);
  beforeAll(() => market.start());
  afterAll(() => expectCleanFinish(market).finally(cleanUp));
  return market;
}

/** An agent that was killed stays listed for a while, and a job with no routing could be offered to it. */
function unlistAgents(market: Market) {
  const listProviders = async () => (await market.client(market.ready.api_key).providers()).data;
  return eventually(async () => {
    for (const { id } of await listProviders()) {
      const provider = market.client((await market.operator.createKey(id, { role: "provider" })).key);
      for (const agent of (await provider.selling.status()).agents)
        await provider.queue.leave({ id: agent.id });
    }
    expect(await listProviders()).toEqual([]);
  });
}

/** The gateway of this test worker. `stop` is set while it runs. */
let shared: { market: Market; stop?: () => Promise<void> } = { market: new Market() };

async function discardSharedMarket() {
  await shared.stop?.();
  shared = { market: new Market() };
}

// A fixture is the only way to run code when a worker ends.
// biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's dependencies from this pattern.
const inWorker = test.extend("worker", { scope: "worker" }, ({}, { onCleanup }) =>
  onCleanup(discardSharedMarket),
);

/**
 * Gives a file of tests the gateway that its worker keeps from one file to the next, and checks it afterwards as
 * `useMarket` does. The file finds the default settings, no waiting job and no agent online. It also finds earlier
 * files' organizations and measured speeds, so it must not count those, change the content policy or stop the gateway.
 */
export function useSharedMarket() {
  const { market } = shared;
  inWorker.beforeAll(async ({ worker: _ }) => {
    shared.stop ??= await market.start().then(deferCleanUp);
  });
  afterAll(async () => {
    try {
      await expectCleanFinish(market).finally(cleanUp);
      await unlistAgents(market);
    } catch (error) {
      // What this file left behind must not fail the next one.
      await discardSharedMarket();
      throw error;
    }
  });
  return market;
}
