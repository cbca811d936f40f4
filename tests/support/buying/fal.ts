import { sumUsd } from "@capstan/protocol";
import { expect } from "vitest";
import { type Market, SMALL } from "../market.ts";
import { eventually } from "../suite.ts";

/** Makes a buyer and a provider of its own. Only that provider may take a job with this `input`. */
export async function falBuyer(market: Market) {
  const [buyer, provider] = [await market.organization(), await market.provider()];
  const input = { ...SMALL, routing: { providers: [provider.id] } };
  const jobs = async () => (await buyer.generations.list()).data;

  /** Checks that the buyer has exactly these jobs, oldest first, and has paid once for each completed one. */
  async function expectJobs(...statuses: string[]) {
    const made = (await jobs()).reverse();
    expect(made.map(({ status }) => status)).toEqual(statuses);
    const paid = made.filter(({ status }) => status === "completed").map(({ usage }) => -usage.cost_usd);
    expect(paid).not.toContain(-0);
    await eventually(async () =>
      expect(await buyer.account()).toMatchObject({ balance_usd: sumUsd([10, ...paid]), held_usd: 0 }),
    );
  }
  return { buyer, key: buyer.secrets.inference, provider, input, jobs, expectJobs };
}
