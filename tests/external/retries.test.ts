import { once } from "node:events";
import { createServer } from "node:http";
import OpenAI from "openai";
import Replicate from "replicate";
import { expect, onTestFinished, test } from "vitest";
import { openaiFor, TEXT_MODEL, useTextServer } from "../support/buying/clients.ts";
import { useRelay } from "../support/buying/relay.ts";
import { readSnippets } from "../support/guides.ts";
import { MODEL, NOBODY, SMALL } from "../support/market.ts";
import { makeImage } from "../support/media/video.ts";
import { deliver } from "../support/selling/provider.ts";
import { WORDS } from "../support/stand-ins/text-server.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
const server = useTextServer(market);
const relay = useRelay(market, { tls: false, delayMs: 50 });

const UNSERVED = { routing: { providers: NOBODY.map(({ id }) => id) } };
const chat = (content: string) => ({ model: TEXT_MODEL, messages: [{ role: "user" as const, content }] });

async function setUp() {
  const buyer = await market.organization();
  const key = buyer.secrets.inference;
  const jobs = async () => (await buyer.generations.list()).data;
  onTestFinished(async () => {
    await Promise.all((await jobs()).map(({ id }) => buyer.generations.cancel(id)));
  });
  return {
    buyer,
    key,
    jobs,
    posts: () =>
      relay.requests.filter(
        ({ method, headers }) => method === "POST" && headers.authorization?.endsWith(key),
      ),
    openai: new OpenAI({ baseURL: `${relay.url}/v1`, apiKey: key }),
    replicate: new Replicate({ baseUrl: `${relay.url}/replicate/v1`, auth: key }),
  };
}

/** Makes the reply to a prompt that starts with `name` stop before word number `index`, until the result is called. */
function holdReply(name: string, index: number) {
  const { promise, resolve } = Promise.withResolvers<void>();
  server.scripts.set(name, (at) => (at === index ? promise : undefined));
  onTestFinished(() => resolve());
  return resolve;
}

const readText = async (stream) =>
  (await Array.fromAsync(stream, ({ choices }) => choices[0]?.delta.content ?? "")).join("");

test("OpenAI's client gets its chat, response and video after a lost reply, and a second call gets a second job", async () => {
  const { openai, jobs, posts } = await setUp();
  const calls = [
    () => openai.chat.completions.create(chat("Name a knot.")),
    () => openai.responses.create({ model: TEXT_MODEL, input: "Name a knot." }),
    () => openai.videos.create({ model: MODEL, prompt: "a kite", size: "320x180", ...UNSERVED }),
  ];
  const ids = [];
  for (const call of calls) {
    ids.push((await call()).id);
    relay.loseReply(/^POST /);
    ids.push((await call()).id);
  }
  expect([posts().length, new Set(ids).size, (await jobs()).length]).toEqual([9, 6, 6]);
});

test("a stream that ended while its reply was lost is read again from its start", async () => {
  const { openai, jobs, posts } = await setUp();
  relay.loseReply(/^POST /);
  const stream = await openai.chat.completions.create({ ...chat("Name a knot."), stream: true });
  expect(await readText(stream)).toBe(WORDS.join(""));
  expect([posts().length, await jobs()]).toMatchObject([2, [{ status: "completed" }]]);
});

test("a stream whose connection drops, before or after its first token, goes on for the retry", async () => {
  for (const index of [0, 2]) {
    const { openai, jobs, posts } = await setUp();
    const release = holdReply(`held${index}`, index);
    if (index > 0) relay.loseReply(/^POST /);
    const streaming = openai.chat.completions.create({ ...chat(`held${index}`), stream: true });
    await eventually(async () => expect(await jobs()).toMatchObject([{ status: "running" }]));
    if (index === 0) relay.cutWaiting();
    await eventually(() => expect(posts()).toHaveLength(2));
    if (index > 0) await streaming;
    release();
    expect(await readText(await streaming)).toBe(WORDS.join(""));
    expect(await jobs()).toMatchObject([{ status: "completed" }]);
  }
});

test("a chat that outlasts the client's timeout is refused before it, once and for free", async () => {
  const { buyer, openai, jobs, posts } = await setUp();
  holdReply("slow", 0);
  await expect(openai.chat.completions.create(chat("slow"), { timeout: 4000 })).rejects.toMatchObject({
    status: 424,
    code: "provider_timeout",
    message: expect.stringContaining("within 3 s"),
  });
  expect([posts().length, (await jobs()).length]).toEqual([1, 1]);
  expect(await buyer.account()).toMatchObject({ available_usd: 10, held_usd: 0 });
});

test("a retry after a 429 does not get the job of an equal call", async () => {
  const { buyer } = await setUp();
  const customer = await buyer.customer("acme", { limits: [{ metric: "concurrent", max: 1 }] });
  const send = (retries: number) =>
    market.http("POST", "/v1/videos", {
      key: customer.key,
      headers: { "X-Stainless-Retry-Count": String(retries) },
      json: { model: MODEL, prompt: "a kite", size: "320x180", ...UNSERVED },
    });
  const [first, refused, refusedAgain] = [await send(0), await send(0), await send(1)];
  await customer.generations.cancel(first.json.id);
  expect([refused.status, refusedAgain.status, (await send(2)).status]).toEqual([429, 429, 200]);
});

test("an input that does not arrive within the client's timeout is refused, and makes no job", async () => {
  const { key, jobs } = await setUp();
  const host = createServer().listen(0, "127.0.0.1");
  onTestFinished(() => host.close().closeAllConnections());
  await once(host, "listening");
  const requested = once(host, "request");
  const input_reference = { image_url: `http://127.0.0.1:${host.address().port}/a.png` };
  const body = { model: MODEL, prompt: "a kite", input_reference, ...UNSERVED };
  await expect(openaiFor(market, key).post("/videos", { body, timeout: 3000 })).rejects.toMatchObject({
    status: 400,
    message: expect.stringContaining("the client's timeout"),
  });
  const [, response] = await requested;
  await once(response.end(makeImage(64, 36, "red")), "close");
  expect(await jobs()).toEqual([]);
});

test("Replicate's client, which marks no retry, gets its job back if the gateway saw the connection drop", async () => {
  const { replicate, jobs, posts } = await setUp();
  const provider = await market.provider();
  const run = () => replicate.run(MODEL, { input: SMALL, routing: { providers: [provider.id] } });
  // This client retries at once, and on a real network its new connection takes longer than the news of the old one.
  replicate.fetch = (url, init) =>
    fetch(url, init).catch(async (error) => {
      await jobs();
      throw error;
    });
  const running = run();
  const taken = await provider.take();
  relay.cutWaiting();
  await eventually(() => expect(posts()).toHaveLength(2));
  await deliver(taken);
  expect(String(await running)).toContain(".mp4");
  expect(await jobs()).toHaveLength(1);

  await Promise.all([run(), provider.take().then(deliver)]);
  expect(await jobs()).toHaveLength(2);
});

test("with the `fetch` in its guide, Replicate's client pays once for a lost reply and twice for two calls", async () => {
  const { replicate, jobs, posts } = await setUp();
  const snippet = readSnippets("docs/clients/replicate.md", "js").find((code) =>
    code.includes("Idempotency"),
  );
  new Function("replicate", snippet)(replicate);
  const create = () => replicate.predictions.create({ model: MODEL, input: SMALL, ...UNSERVED });
  relay.loseReply(/^POST /);
  await create();
  await create();
  expect([posts().length, (await jobs()).length]).toEqual([3, 2]);
});
