// Every adapter gets an unknown, a misnamed and a no-op field. The job that each request made is then read from the
// native API, so a field that was dropped or misread shows whatever the adapter's reply says.
import { describe, expect, test } from "vitest";
import { TEXT_MODEL, useTextServer } from "../support/buying/clients.ts";
import { MODEL, NOBODY } from "../support/market.ts";
import { makeImage } from "../support/media/video.ts";
import { useDemoAgent } from "../support/selling/demo-agent.ts";
import { openReceiver } from "../support/stand-ins/receiver.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
useDemoAgent(market);
useTextServer(market);

const SECRET = "r8_not_to_be_repeated";
const UNSERVED = { routing: { providers: NOBODY.map(({ id }) => id) } };
const PICTURE = `data:image/png;base64,${makeImage(64, 64, "red").toString("base64")}`;

/** For each kind of job: a plain request, and fields to add to it. `honoured` is what the misnamed ones must give. */
const VIDEO = {
  model: MODEL,
  plain: { prompt: "a kite", size: "128x72", seed: 7 },
  misnamed: { image_url: PICTURE, num_frames: 49, generate_audio: false },
  honoured: { mode: "image_to_video", input: { duration: 2, audio: false } },
  noOp: { camera_motion: "none", enhance_prompt: false, task: "text_to_video", extend_mode: "end" },
  impossible: { camera_motion: "dolly_in" },
  conflicting: { audio: true, generate_audio: false },
};
const IMAGE = {
  model: "capstan/test-image",
  plain: { prompt: "a kite", size: "64x64", seed: 7 },
  misnamed: { image_url: PICTURE, prompt_strength: 0.5 },
  honoured: { mode: "image_to_image", input: { strength: 0.5 } },
  noOp: { go_fast: true, quality: "auto", megapixels: "1" },
  impossible: { enhance_prompt: true },
  conflicting: { image_size: "square" },
};
const CHAT = {
  model: TEXT_MODEL,
  plain: { messages: [{ role: "user", content: "Name a knot." }] },
  misnamed: { max_new_tokens: 33, repeat_penalty: 1.5 },
  honoured: { input: { max_tokens: 33, repetition_penalty: 1.5 } },
  noOp: { user: "someone", store: false, service_tier: "auto" },
  impossible: { verbosity: "low" },
  conflicting: { max_tokens: 10, max_new_tokens: 20 },
};
const RESPONSE = {
  ...CHAT,
  plain: { input: "Name a knot." },
  impossible: { previous_response_id: SECRET },
  conflicting: { max_output_tokens: 10, max_new_tokens: 20 },
};
const EMBEDDING = {
  model: TEXT_MODEL,
  plain: { input: "a kite" },
  misnamed: { output_dimension: 5 },
  honoured: { input: { dimensions: 5 } },
  noOp: { user: "someone" },
  impossible: { dry_run: true },
  conflicting: { dimensions: 4, output_dimension: 5 },
};

const post = (path: string, key: string, json: object) => market.http("POST", path, { key, json });

/** Each of these sends `fields` as that adapter's clients do. `beside` are the fields that are not the model's input. */
const native = (key, model, input, beside) =>
  post("/v1/generations", key, { model, input, wait: 0, ...beside });
const openai = (path: string) => (key, model, fields, beside) =>
  post(path, key, { model, ...fields, ...beside });
const replicate = (key, model, input, beside) =>
  post(`/replicate/v1/models/${model.includes("/") ? "" : "community/"}${model}/predictions`, key, {
    input,
    ...beside,
  });

const fal = (key, model, fields, beside) => post(`/fal/queue/${model}`, key, { ...fields, ...beside });

const mcp = (key, model, input, beside) =>
  market.http("POST", "/mcp", {
    key,
    headers: { "Content-Type": "application/json", Accept: "application/json, text/event-stream" },
    json: {
      jsonrpc: "2.0",
      id: 1,
      method: "tools/call",
      params: { name: "generate", arguments: { model, input, wait_seconds: 0, ...beside } },
    },
  });

function openaiForm(key, model, fields, { routing: _, ...beside }: Record<string, unknown> = {}) {
  const body = new FormData();
  for (const [name, value] of Object.entries({ model, ...fields, ...beside })) body.set(name, String(value));
  body.set("routing[providers][]", NOBODY[0].id);
  return market.http("POST", "/v1/videos", { key, body });
}

const ADAPTERS = [
  { name: "native video", send: native, job: VIDEO, warns: false },
  { name: "native images", send: native, job: IMAGE, warns: false },
  { name: "native chat", send: native, job: CHAT, warns: false },
  { name: "OpenAI's videos", send: openai("/v1/videos"), job: VIDEO, warns: true },
  { name: "OpenAI's videos as a form", send: openaiForm, job: VIDEO, warns: true },
  { name: "OpenAI's images", send: openai("/v1/images/generations"), job: IMAGE, warns: true },
  { name: "OpenAI's chat", send: openai("/v1/chat/completions"), job: CHAT, warns: true },
  { name: "OpenAI's embeddings", send: openai("/v1/embeddings"), job: EMBEDDING, warns: true },
  { name: "Responses", send: openai("/v1/responses"), job: RESPONSE, warns: false },
  { name: "Replicate's video", send: replicate, job: VIDEO, warns: false },
  { name: "Replicate's images", send: replicate, job: IMAGE, warns: false },
  { name: "Replicate's chat", send: replicate, job: CHAT, warns: false },
  { name: "fal's video", send: fal, job: VIDEO, warns: false },
  { name: "fal's images", send: fal, job: IMAGE, warns: false },
  { name: "MCP's video", send: mcp, job: VIDEO, warns: false },
  { name: "MCP's chat", send: mcp, job: CHAT, warns: false },
];

/** Sends a request for a new organization. Returns the reply, and the job that it made, if it made one. */
async function submit(send, model: string, fields: object, beside: object = {}) {
  const buyer = await market.organization();
  const reply = await send(buyer.secrets.inference, model, fields, beside);
  const { data } = await buyer.generations.list();
  expect(data.length).toBeLessThan(2);
  if (data[0] && "routing" in beside) await buyer.generations.cancel(data[0].id);
  return { reply, text: String(reply.bytes), header: reply.headers.get("Capstan-Warning"), made: data[0] };
}

const resultOf = ({ model, mode, input, max_cost_usd, warnings }) => ({
  model,
  mode,
  input,
  max_cost_usd,
  warnings,
});

describe.each(ADAPTERS)("$name", ({ send, job, warns }) => {
  const submitWith = (fields: object) =>
    submit(send, job.model, { ...job.plain, ...fields }, job === VIDEO ? UNSERVED : {});
  let plain: Promise<ReturnType<typeof resultOf>>;
  const plainResult = () => (plain ??= submitWith({}).then(({ made }) => resultOf(made)));

  test.each([
    ["an unknown field", { hat_size: SECRET }],
    ["a value that cannot be honoured", job.impossible],
  ])(`${warns ? "warns of" : "refuses"} %s`, async (_, fields) => {
    const { text, header, made } = await submitWith(fields);
    const [name] = Object.keys(fields);
    expect(text).toContain(`${name}\``);
    expect(text + header).not.toContain(SECRET);
    if (!warns) return expect(made).toBeUndefined();
    expect(header).toContain(`${name}\` is not`);
    expect(resultOf(made)).toEqual({ ...(await plainResult()), warnings: [header] });
  });

  test("honours misnamed fields", async () => {
    const { made, header } = await submitWith(job.misnamed);
    expect(made).toMatchObject({ ...job.honoured, warnings: [] });
    expect(header).toBeNull();
  });

  test("makes the same job with no-op fields as without them", async () => {
    const { made, header } = await submitWith(job.noOp);
    expect(made && resultOf(made)).toEqual(await plainResult());
    expect(header).toBeNull();
  });

  test("refuses two names with different values", async () => {
    const { text, made } = await submitWith(job.conflicting);
    expect(text).toContain("set the same thing to different values");
    expect(made).toBeUndefined();
  });
});

describe("a webhook under another name is called", () => {
  const tiny = { ...VIDEO.plain, duration: 0.4 };
  test.concurrent.for([
    ["OpenAI's videos", openai("/v1/videos"), MODEL, tiny, "webhook"],
    ["OpenAI's images", openai("/v1/images/generations"), IMAGE.model, IMAGE.plain, "callback_url"],
    ["OpenAI's chat", openai("/v1/chat/completions"), TEXT_MODEL, CHAT.plain, "webhook_url"],
    ["Responses", openai("/v1/responses"), TEXT_MODEL, RESPONSE.plain, "webhook"],
    ["fal", fal, IMAGE.model, IMAGE.plain, "callback_url"],
    ["Replicate", replicate, IMAGE.model, IMAGE.plain, "webhook_url"],
  ] as const)("by %s", async ([_, send, model, fields, name], { onTestFinished }) => {
    const receiver = await openReceiver();
    onTestFinished(receiver.down);
    const { made } = await submit(send, model, fields, { [name]: receiver.url });
    await eventually(() => expect(receiver.requests[0].body).toContain(made.id));
  });
});

test("Replicate warns of an unknown field beside `input`", async () => {
  const { reply, header } = await submit(replicate, MODEL, VIDEO.plain, {
    ...UNSERVED,
    stream: true,
    seed: 3,
  });
  expect(header).toBe("`seed` is not a known field, and was ignored.");
  expect(reply.json.logs).toContain(header);
});

test("a webhook that cannot be called is refused, except under a name that the route once ignored", async () => {
  const [videos, url] = [openai("/v1/videos"), `not a URL ${SECRET}`];
  const warned = await submit(videos, MODEL, VIDEO.plain, { ...UNSERVED, webhook: url });
  expect(warned.reply.json.warnings).toEqual([expect.stringContaining("`webhook` was ignored")]);
  expect(warned.text).not.toContain(SECRET);
  const refused = await submit(videos, MODEL, VIDEO.plain, { callback_url: url });
  expect([refused.reply.json.error.param, refused.made]).toEqual(["callback_url", undefined]);
});

test("a native request takes the number of images under another name, unless `n` disagrees", async () => {
  const ask = (n: number) =>
    submit(native, IMAGE.model, { ...IMAGE.plain, num_images: "3" }, { n, dry_run: true });
  expect((await ask(1)).reply.json.plan.count).toBe(3);
  expect((await ask(2)).reply.json.error.param).toBe("input.num_images");
});

test("a streamed chat warns in its header and its first chunk", async () => {
  const { text, header } = await submit(openai("/v1/chat/completions"), TEXT_MODEL, {
    ...CHAT.plain,
    stream: true,
    temprature: 0,
  });
  expect(header).toBe("`temprature` is not a known field, and was ignored. Did you mean `temperature`?");
  expect(JSON.parse(/^data: (.*)$/m.exec(text)[1]).warnings).toEqual([header]);
});

describe("another service's name for a model", () => {
  const [ALIAS, REAL] = ["lightricks/ltx-2.3-fast", "lightricks/ltx-2.3-distilled"];
  const SENDERS = [
    ["native", native],
    ["OpenAI", openai("/v1/videos")],
    ["Replicate", replicate],
    ["fal", fal],
    ["MCP", mcp],
  ] as const;

  test.each(SENDERS)(
    "runs the real model with that service's defaults, and the %s reply names it",
    async (_, send) => {
      const { text, made } = await submit(send, ALIAS, { prompt: "a kite", seed: -1 }, UNSERVED);
      expect(text).toContain(`"model":"${REAL}"`);
      expect(made).toMatchObject({ model: REAL, input: { duration: 6, size: "1920x1080", fps: 25 } });
    },
  );

  test.each(SENDERS)("is under the real model's policy and price on the %s route", async (_, send) => {
    const buyer = await market.organization();
    const denied = await buyer.customer("denied", { deny_models: [REAL] });
    const refusal = await send(denied.key, ALIAS, { prompt: "a kite" }, UNSERVED);
    expect(String(refusal.bytes)).toContain(`policy does not allow ${REAL}`);

    const priced = await buyer.customer("priced", { models: [REAL] });
    await buyer.master.customers.upsert({ customer_id: "priced", pricing: { models: { [REAL]: 0.5 } } });
    await send(priced.key, ALIAS, { prompt: "a kite", size: "1280x720", fps: 24, duration: 2 }, UNSERVED);
    const [{ id }] = (await priced.generations.list()).data;
    expect((await priced.generations.cancel(id)).max_cost_usd).toBe(1);
  });

  test("can be looked up, and used as a fallback", async () => {
    const { json } = await market.http("GET", `/replicate/v1/models/${ALIAS}`);
    expect(`${json.owner}/${json.name}`).toBe(REAL);
    const { reply } = await submit(native, MODEL, VIDEO.plain, {
      dry_run: true,
      routing: { fallbacks: [ALIAS] },
    });
    expect(reply.status).toBe(200);
  });

  test("an image reply names the model that ran", async () => {
    const { reply } = await submit(openai("/v1/images/generations"), IMAGE.model.toUpperCase(), IMAGE.plain);
    expect(reply.json.model).toBe(IMAGE.model);
  });
});
