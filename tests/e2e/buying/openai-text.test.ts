import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { globSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { createOpenAI } from "@ai-sdk/openai";
import { embed, streamText } from "ai";
import OpenAI from "openai";
import { afterEach, beforeAll, expect, onTestFinished, test } from "vitest";
import {
  TEXT_MODEL as model,
  openaiFor,
  sellText,
  TEXT_PRICE,
  useTextServer,
} from "../../support/buying/clients.ts";
import { paced, TextServer, WORDS } from "../../support/stand-ins/text-server.ts";
import { eventually, useSharedMarket } from "../../support/suite.ts";

const market = useSharedMarket();
const server = useTextServer(market);

const listAccountFiles = () =>
  new Set(
    globSync("worker/**/*Account/*.sqlite", { cwd: market.folder }).filter((name) => /\w{64}\./.test(name)),
  );
/** These belong to the files of tests that used the gateway before this one. */
let earlierAccounts: Set<string>;
beforeAll(() => {
  earlierAccounts = listAccountFiles();
});

afterEach(() => void Object.assign(server, { words: WORDS, usage: undefined }));

const REPLY = WORDS.join("");
const saying = (content) => ({ model, messages: [{ role: "user", content }] });

async function setUp() {
  const buyer = await market.organization();
  const jobs = async () => (await buyer.generations.list()).data;
  return { buyer, jobs, openai: openaiFor(market, buyer.secrets.inference) };
}

/** Starts a second provider for one test, at a lower price than the first. */
async function cheaperProvider(models?: string[], table = {}) {
  const [provider, other] = [await market.provider(), await new TextServer(models).start()];
  const agent = await sellText(provider, other, { price: 1, slots: 1, ...table });
  onTestFinished(() => agent.stop().then(() => other.stop()));
  return Object.assign(other, { provider, agent });
}

test("a chat is answered under the public name, and charged by its tokens at the provider's two prices", async () => {
  const { buyer, openai } = await setUp();
  const reply = await openai.chat.completions.create({
    ...saying("Name a knot."),
    user: "u",
    store: null,
    temperature: 0,
    hats: 3,
  });
  expect(reply).toEqual({
    warnings: ["`hats` is not a known field, and was ignored."],
    id: expect.stringMatching(/^gen_/),
    object: "chat.completion",
    created: expect.any(Number),
    model,
    choices: [
      {
        index: 0,
        finish_reason: "stop",
        message: { role: "assistant", content: REPLY, reasoning_content: "Hm." },
      },
    ],
    usage: { prompt_tokens: 12, completion_tokens: 6, total_tokens: 18, cost_usd: 0.000084 },
  });
  expect(server.requests.at(-1)).toEqual({
    ...saying("Name a knot."),
    model: "/home/owner/models/SmolLM2.gguf",
    temperature: 0,
    max_tokens: 4096,
  });
  const usage = {
    cost_usd: 0.000084,
    quantity: 0.000018,
    unit: "million_tokens",
    input_tokens: 12,
    output_tokens: 6,
  };
  expect(await buyer.generations.get(reply.id)).toMatchObject({
    kind: "text",
    output: { text: REPLY },
    usage,
  });
  await eventually(async () => expect((await buyer.master.billingEvents()).data).toMatchObject([usage]));
});

test("tokens reach the buyer while the server is still writing", async () => {
  const { openai } = await setUp();
  const heard = Promise.withResolvers();
  server.scripts.set("lockstep", (index) => index < 2 || heard.promise);
  const stream = await openai.chat.completions.create({
    ...saying("lockstep"),
    stream: true,
    stream_options: { include_usage: true },
  });
  const chunks = [];
  for await (const chunk of stream) if (chunks.push(chunk) === 3) heard.resolve();
  expect(chunks.map(({ choices }) => choices[0]?.delta.content).join("")).toBe(REPLY);
  expect(chunks.at(-1)).toMatchObject({ model, choices: [], usage: { total_tokens: 18 } });
});

test("tools, JSON mode, several choices and completions pass through, whole and streamed", async () => {
  const { openai } = await setUp();
  const tools = [{ type: "function", function: { name: "weather", parameters: { type: "object" } } }];
  const call = { function: { name: "weather", arguments: '{"city":"Oslo"}' } };
  const asked = { ...saying("Weather?"), tools, tool_choice: "auto", reasoning_effort: "low" };
  const streamed = await openai.chat.completions.stream(asked).finalChatCompletion();
  expect(streamed.choices).toMatchObject([{ finish_reason: "tool_calls", message: { tool_calls: [call] } }]);
  const { message } = (await openai.chat.completions.create(asked)).choices[0];
  const messages = [...asked.messages, message, { role: "tool", tool_call_id: "call_1", content: "Rain" }];
  const json = await openai.chat.completions.create({
    model,
    messages,
    n: 2,
    max_completion_tokens: 9,
    response_format: { type: "json_object" },
  });
  expect(json.choices.map((choice) => JSON.parse(choice.message.content).knot)).toEqual([
    "bowline",
    "bowline",
  ]);
  expect(server.requests.at(-1)).toMatchObject({ messages, max_tokens: 9 });

  expect((await openai.completions.create({ model, prompt: ["A knot:"] })).choices[0].text).toBe(REPLY);
  const pieces = await Array.fromAsync(
    await openai.completions.create({ model, prompt: "A knot:", stream: true }),
  );
  expect(pieces.map(({ choices }) => choices[0].text).join("")).toBe(REPLY);
});

test("embeddings come packed or as floats, and the AI SDK's OpenAI provider works too", async () => {
  const { buyer, openai } = await setUp();
  const vectors = [0, 1].map((index) => [index, index + 1 / 1024, index + 2 / 1024]);
  for (const encoding_format of [undefined, "float"]) {
    const { data, usage } = await openai.embeddings.create({ model, input: ["a", "b"], encoding_format });
    expect([data.map(({ embedding }) => embedding), usage.cost_usd]).toEqual([vectors, 0.000004]);
  }
  expect(
    (await openai.embeddings.create({ model, input: [1, 2], encoding_format: "base64" })).data[0].embedding,
  ).toHaveLength(16);

  const provider = createOpenAI({ baseURL: `${market.url}/v1`, apiKey: buyer.secrets.inference });
  expect(await streamText({ model: provider.chat(model), prompt: "Name a knot." }).text).toBe(REPLY);
  expect((await embed({ model: provider.embedding(model), value: "a" })).embedding).toEqual(vectors[0]);
});

test("a 10 MB chat with images and a 3 MB reply of embeddings work, and no row comes near the 2 MB limit", async () => {
  const { openai } = await setUp();
  const image = () => ({
    type: "image_url",
    image_url: { url: `data:image/png;base64,${randomBytes(3.75e6).toString("base64")}` },
  });
  const request = saying([{ type: "text", text: "What is this?" }, image(), image()]);
  expect((await openai.chat.completions.create(request)).choices[0].message.content).toBe(REPLY);
  expect(JSON.stringify(server.requests.at(-1).messages) === JSON.stringify(request.messages)).toBe(true);
  const reply = await openai.embeddings.create({
    model,
    input: Array(256).fill("a"),
    dimensions: 1024,
    encoding_format: "float",
  });
  expect([JSON.stringify(reply).length > 3e6, reply.data[255].embedding[1]]).toEqual([true, 255 + 1 / 1024]);

  const files = [...listAccountFiles().difference(earlierAccounts)];
  const longest = files.map((name) => {
    using db = new DatabaseSync(join(market.folder, name), { readOnly: true });
    return db.prepare("SELECT max(length(job)) AS bytes FROM jobs").get().bytes;
  });
  expect(Math.max(...longest)).toBeGreaterThan(500);
  expect(Math.max(...longest)).toBeLessThan(10_000);
});

test("reported tokens are capped by what the text could hold, and the hold by `max_tokens`", async () => {
  const { buyer, openai } = await setUp();
  server.usage = { prompt_tokens: 200, completion_tokens: 36 };
  const whole = await openai.chat.completions.create(saying("Hi"));
  expect(whole.usage).toMatchObject({ prompt_tokens: 161, completion_tokens: 26 });
  const streamed = await openai.chat.completions
    .stream({ ...saying("Hi"), max_tokens: 4, stream_options: { include_usage: true } })
    .finalChatCompletion();
  expect(streamed.usage).toMatchObject({
    completion_tokens: 4,
    cost_usd: (await buyer.generations.get(streamed.id)).max_cost_usd,
  });
});

test("an impossible count is not paid for, and reasoning that the server does not show is not counted", async () => {
  const { openai } = await setUp();
  server.usage = { prompt_tokens: 1e6, completion_tokens: 1e6 };
  expect((await openai.chat.completions.create(saying("Hi"))).usage).toMatchObject({
    prompt_tokens: Math.ceil(161 / 4),
    completion_tokens: Math.floor(Buffer.byteLength(`${REPLY}Hm.`) / 4),
  });
  server.usage = {
    prompt_tokens: 12,
    completion_tokens: 905,
    completion_tokens_details: { reasoning_tokens: 900 },
  };
  const { usage } = await openai.completions.create({ model, prompt: "Hi" });
  expect(usage).toMatchObject({ prompt_tokens: 12, completion_tokens: 5 });
});

test("a provider that dies before the first token is replaced unnoticed, and after it the stream ends with an error", async () => {
  const { jobs, openai } = await setUp();
  const flaky = await cheaperProvider();
  const routing = { max_price_usd: TEXT_PRICE };
  flaky.scripts.set("early", () => false);
  expect(await openai.chat.completions.stream({ ...saying("early"), routing }).finalContent()).toBe(REPLY);
  expect((await jobs())[0].attempts).toMatchObject([
    { provider: flaky.provider.id, outcome: "failed" },
    { outcome: "completed" },
  ]);

  const heard = Promise.withResolvers<false>();
  flaky.scripts.set("late", (index) => index < 2 || heard.promise);
  const reading = (async () => {
    const late = { ...saying("late"), stream: true, routing: { ...routing, providers: [flaky.provider.id] } };
    for await (const { choices } of await openai.chat.completions.create(late))
      if (choices[0].delta.content) heard.resolve(false);
  })();
  await expect(reading).rejects.toMatchObject({
    code: "provider_unavailable",
    message: expect.stringContaining("broke off"),
  });
  expect((await jobs())[0]).toMatchObject({
    status: "failed",
    usage: { cost_usd: 0 },
    attempts: [{ outcome: "failed" }],
  });
});

test("a cheaper offer that a job may not use does not lower its default ceiling", async () => {
  const { buyer, openai } = await setUp();
  const [dear, newcomer] = [server.provider.id, await market.provider()];
  await market.operator.setStanding(dear, { standing: "trusted" });
  onTestFinished(() => newcomer.client.queue.leave({ id: newcomer.agent }));
  const comeOnline = (modes) => newcomer.poll({ wait: 0, offer: { model, modes } });
  const likelyUsd = async (routing, client = buyer) => {
    const request = { model, input: { messages: saying("Hi").messages }, routing };
    return (await client.generations.dryRun(request)).estimate.cost_usd;
  };
  const under = async (name, policy) => market.client((await buyer.customer(name, policy)).key);
  await eventually(async () => expect(await likelyUsd({})).toBeGreaterThan(0));
  const dearUsd = await likelyUsd({});

  await comeOnline(["chat"]);
  expect(await likelyUsd({})).toBeLessThan(dearUsd);
  expect([
    await likelyUsd({ trusted_only: true }),
    await likelyUsd({ providers: [dear] }),
    await likelyUsd({ deny_providers: [newcomer.id] }),
    await likelyUsd({}, await under("careful", { trusted_only: true })),
    await likelyUsd({}, await under("loyal", { providers: [dear] })),
  ]).toEqual(Array(5).fill(dearUsd));
  const reply = await openai.chat.completions.create({ ...saying("Hi"), routing: { trusted_only: true } });
  expect(reply.choices[0].message.content).toBe(REPLY);

  await comeOnline(["embedding"]);
  expect(await likelyUsd({})).toBe(dearUsd);
});

test("a buyer who leaves stops the server, and pays for what was sent", async () => {
  const { buyer, jobs, openai } = await setUp();
  server.words = Array(4000).fill(" rope");
  server.scripts.set("endless", paced(0, 20));
  const [before, read] = [server.abandoned, []];
  for await (const chunk of await openai.chat.completions.create({ ...saying("endless"), stream: true }))
    if (read.push(chunk) > 10) break;
  await eventually(() => expect(server.abandoned).toBe(before + 1));
  const [{ status, usage, started_at, completed_at }] = await jobs();
  expect([status, usage.cost_usd]).toEqual([
    "cancelled",
    (usage.input_tokens * 2 + usage.output_tokens * 10) / 1e6,
  ]);
  expect(usage.output_tokens).toBeGreaterThanOrEqual(10);
  // The disconnect itself must end the job. The timeout for a reader that vanished would take 20 s.
  expect(Date.parse(completed_at) - Date.parse(started_at)).toBeLessThan(20_000);
  await eventually(async () =>
    expect((await buyer.master.billingEvents()).data).toMatchObject([{ cost_usd: usage.cost_usd }]),
  );
});

test("one agent runs four chats at once", async () => {
  const { openai } = await setUp();
  const all = new EventTarget();
  let started = 0;
  server.scripts.set("together", () =>
    ++started === 4 ? all.dispatchEvent(new Event("here")) : once(all, "here"),
  );
  const replies = await Promise.all(
    [1, 2, 3, 4].map(() => openai.chat.completions.create(saying("together"))),
  );
  expect(new Set(replies.map(({ id }) => id)).size).toBe(4);
});

test("once a job exists its failure is not retried by the client, and tells nothing of the owner", async () => {
  const { jobs, openai } = await setUp();
  server.scripts.set("crash", () => false);
  const failure = await openai.chat.completions.create(saying("crash now please")).catch((error) => error);
  expect([failure.status, failure.code, failure.headers.get("X-Should-Retry")]).toEqual([
    424,
    "provider_unavailable",
    "false",
  ]);

  const refusal = await openai.chat.completions
    .create({ ...saying("overlong"), stream: true })
    .catch((error) => error);
  expect([refusal instanceof OpenAI.BadRequestError, refusal.message]).toEqual([
    true,
    expect.stringMatching(/exceeds the context of …$/),
  ]);
  const priced = openai.chat.completions.create({ ...saying("Hi"), routing: { max_price_usd: 1 } });
  await expect(priced).rejects.toMatchObject({
    status: 424,
    message: expect.stringContaining("$2.00 in, $10.00 out"),
  });
  expect((await jobs()).map(({ status }) => status)).toEqual(["cancelled", "failed", "failed"]);
  expect((await openai.chat.completions.create(saying("nearly"))).choices).toHaveLength(1);
});

test.each([
  [{ model: "smollm3" }, OpenAI.NotFoundError, "model", "Did you mean `smollm2`"],
  [{ model: "capstan/test-video" }, OpenAI.BadRequestError, "model", "is a video model"],
  [{ messages: undefined }, OpenAI.BadRequestError, "messages", "is required"],
  [{ temperature: 3 }, OpenAI.BadRequestError, "temperature", "`temperature` must be at most 2"],
  [
    saying([{ type: "image_url", image_url: { url: "file:///etc/hosts" } }]),
    OpenAI.BadRequestError,
    "messages.0.content.0.image_url.url",
    "inline image",
  ],
  [
    saying([{ type: "input_audio" }]),
    OpenAI.BadRequestError,
    "messages.0.content.0.type",
    "`image_url` parts",
  ],
  [
    { response_format: { type: "json_schema", json_schema: { name: "a", schema: { $ref: "other.json" } } } },
    OpenAI.BadRequestError,
    "response_format.json_schema.schema",
    "within itself",
  ],
  [{ modalities: ["audio"] }, OpenAI.BadRequestError, "modalities", "does not support"],
])("%j is refused at once, with no job", async (change, type, param, message) => {
  const { jobs, openai } = await setUp();
  const error = await openai.chat.completions
    .create({ ...saying("Hi"), ...change })
    .catch((thrown) => thrown);
  expect([error instanceof type, error.param, error.message, await jobs()]).toEqual([
    true,
    param,
    expect.stringContaining(message),
    [],
  ]);
});

test("a key, a limit on tokens and a missing route give the client's typed errors", async () => {
  const { buyer, openai } = await setUp();
  await expect(openaiFor(market, "nonsense").models.list()).rejects.toBeInstanceOf(
    OpenAI.AuthenticationError,
  );
  await expect(openai.responses.retrieve("resp_1")).rejects.toThrow(
    /^404 Capstan does not support stored responses or conversations\. Send the whole conversation in the `input` of POST \/v1\/responses\.$/,
  );
  const customer = await buyer.customer("acme", {
    limits: [{ metric: "tokens", window: "month", max: 200 }],
  });
  const chat = () =>
    openaiFor(market, customer.key).chat.completions.create({ ...saying("Hi"), max_tokens: 30 });
  await chat();
  const error = await chat().catch((thrown) => thrown);
  expect([error instanceof OpenAI.RateLimitError, error.error.limit.used]).toEqual([true, 18]);
});

test("a community model is listed while it is served, and cannot take a built-in name", async () => {
  const { buyer, openai } = await setUp();
  const other = await cheaperProvider(["Qwen/Qwen3-8B", "nomic-embed-text:latest"]);
  expect(await openai.models.retrieve("qwen/qwen3-8b")).toMatchObject({
    kind: "text",
    community: true,
    modes: ["chat", "completion"],
  });
  const listed = await Array.fromAsync(openai.models.list());
  expect(listed.find(({ id }) => id === "nomic-embed-text:latest")).toMatchObject({
    modes: ["embedding"],
    pricing: { lowest_ask_usd: { input: 1, output: 1 } },
  });

  await other.agent.stop();
  await expect(openai.models.retrieve("qwen/qwen3-8b")).rejects.toBeInstanceOf(OpenAI.NotFoundError);
  const native = { model: "qwen/qwen3-8b", input: { messages: saying("Hi").messages }, wait: 30 };
  await expect(buyer.generations.create(native)).rejects.toMatchObject({ code: "model_not_found" });
  const moved = await buyer.generations.create({ ...native, routing: { fallbacks: [model] } });
  expect(moved).toMatchObject({ model, output: { text: REPLY, media: [{ format: "json" }] } });

  for (const [offer, status] of [
    [{ model: "Lightricks/LTX-2.3", modes: ["chat"] }, 400],
    [{ model: "lightricks/chat" }, 404],
    [{ model: "<b>" }, 404],
  ])
    await expect(other.provider.poll({ wait: 0, offer })).rejects.toMatchObject({ status });
  expect(JSON.stringify(server.agent.events)).not.toMatch(/knot|crash now/);
});
