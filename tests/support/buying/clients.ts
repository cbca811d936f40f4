import { Agent, configure } from "@capstan/agent";
import OpenAI from "openai";
import { afterAll, beforeAll } from "vitest";
import type { Market } from "../market.ts";
import type { ManualProvider } from "../selling/provider.ts";
import { TextServer } from "../stand-ins/text-server.ts";

export const TEXT_MODEL = "smollm2";
/** $2 in and $10 out a million, so a token is 2 or 10 micro-dollars. */
export const TEXT_PRICE = { input: 2, output: 10 };

/** The cost of the text server's usual reply, which has 12 tokens in and 6 out. */
export const TEXT_USD = 0.000084;

export const openaiFor = (market: Market, apiKey: string, options = {}) =>
  new OpenAI({ baseURL: `${market.url}/v1`, apiKey, ...options });

/** Runs the real agent in this process, selling a text server's models. Resolves once the agent is listed. */
export async function sellText(provider: ManualProvider, server: TextServer, table = {}) {
  const given = { type: "openai", url: server.url, price: TEXT_PRICE, ...table };
  const settings = Object.entries(given).map(([key, value]) => ({
    key,
    value,
    spelling: key,
    isVariable: false,
  }));
  const [{ runtime, terms }] = (await configure(undefined, settings, { baseFolder: ".", say() {}, log() {} }))
    .slots;
  const events = [];
  const agent = new Agent({
    client: provider.client,
    runtime,
    ...terms,
    report: (event) => events.push(event),
  });
  const running = agent.run();
  await provider.listed(table.slots ?? 4);
  return { events, stop: () => Promise.all([agent.release(), running]) };
}

/** Keeps a text server on the market for a whole file of tests. Call it after `useMarket` or `useSharedMarket`. */
export function useTextServer(market: Market, table = {}) {
  const server = Object.assign(new TextServer(), { provider: undefined, agent: undefined });
  beforeAll(async () => {
    server.provider = await market.provider();
    server.agent = await sellText(server.provider, await server.start(), table);
  });
  afterAll(async () => {
    await server.agent.stop();
    server.stop();
  });
  return server;
}
