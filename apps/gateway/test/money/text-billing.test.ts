import { planText } from "@capstan/catalog";
import { expect, test } from "vitest";
import { findLowestAsks } from "../../src/queue/market/asks.ts";
import { buildTicket } from "../../src/queue/ticket.ts";
import { CHAT, TEXT_OFFER, World } from "../world.ts";

const FLAT = { unit: 200_000, input: 200_000 };
const CHEAP_INPUT = { unit: 600_000, input: 20_000 };
const MODES = ["chat", "embedding"];
const LONG = "word ".repeat(20_000);
const chat = (content: string, max_tokens: number) => ({ messages: [{ role: "user", content }], max_tokens });

test.each([
  ["an embedding", { input: LONG }, CHEAP_INPUT, 2],
  ["a summary", chat(LONG, 100), CHEAP_INPUT, 2],
  ["a long reply", chat("Write.", 4000), FLAT, 20],
])("%s goes to the ask that costs it least, as its estimate says", async (_name, input, ask, spentMicros) => {
  const world = new World();
  const buyer = world.organization();
  const polls = new Map(
    [FLAT, CHEAP_INPUT].map((each) => [
      each,
      world.organization(0).poll("rig", undefined, { model: "chat", modes: MODES, ask: each }),
    ]),
  );
  const id = buyer.submit({ ...CHAT, subject: planText(input, false), stream: null });
  expect(world.queue.outlook(buildTicket(buyer.id, buyer.job(id), 0)).likelyAsk).toEqual(ask);
  await world.clock.advance();
  expect(buyer.job(id).state.lease.ask).toEqual(ask);
  const output = { items: [], tokens: { input_tokens: 100, output_tokens: 0 } };
  world.accept(await polls.get(ask)).settle({ status: "completed", output });
  expect(buyer.balances().spent).toBe(spentMicros);
});

test("the default ceiling follows the ask that costs the job least, among those that it can reach", () => {
  const asks = [
    { unit: 2e6, input: 2e6 },
    { unit: 9e6, input: 1e6 },
    { unit: 900e6, input: 0 },
  ];
  const options = new Map([["chat", asks.map((ask) => ({ ask }))]]);
  const lowest = (inputShare: number) => findLowestAsks(options, undefined, inputShare).get("chat");
  expect([lowest(0.1), lowest(1)]).toEqual([asks[0], asks[1]]);
});

test("a model's offers of nothing but embeddings are listed by their input price", async () => {
  const world = new World();
  for (const ask of [FLAT, CHEAP_INPUT])
    void world.organization(0).poll("rig", undefined, { model: "embed", modes: ["embedding"], ask });
  await world.clock.advance();
  expect(world.queue.market().listings.map(({ ask }) => ask)).toEqual([CHEAP_INPUT, FLAT]);
});

test.each([
  ["true", 7, { spent: 3 * 7, successRate: 1, isBenched: false }],
  ["implausible", 90, { spent: 3 * 13, successRate: 0.498, isBenched: false }],
  ["impossible", 99_999, { spent: 3 * 13, successRate: 0.498, isBenched: true }],
])(
  "what three %s counts of tokens cost the buyer and the provider",
  async (_name, output_tokens, outcome) => {
    const world = new World();
    const [buyer, provider] = [world.organization(), world.organization(0)];
    const choices = [
      { index: 0, delta: { content: "A bowline makes a fixed loop." }, finish_reason: "stop" },
    ];
    for (let job = 0; job < 3; job++) {
      buyer.submit({ ...CHAT, subject: planText(chat("Which knot?", 100), true) });
      const lease = await world.take(provider, "rig", TEXT_OFFER);
      buyer.api().heartbeat(lease, { chunks: [{ number: 0, choices }] });
      lease.settle({ status: "completed", output: null, usage: { input_tokens: 12, output_tokens } });
      await world.clock.advance();
    }
    const answer = provider.poll("rig", 1000, TEXT_OFFER);
    await world.clock.advance(1000);
    expect({
      spent: buyer.balances().spent,
      successRate: provider.api().providerRecord().trust.success_rate.has,
      isBenched: JSON.stringify((await answer) ?? "").includes("impossible count of tokens"),
    }).toEqual(outcome);
  },
);
