import { join } from "node:path";
import { createOpenAI } from "@ai-sdk/openai";
import { generateText, Output, stepCountIs, streamText, tool } from "ai";
import OpenAI, { toFile } from "openai";
import { zodTextFormat } from "openai/helpers/zod";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { TEXT_MODEL as model, TEXT_USD, useTextServer } from "../support/buying/clients.ts";
import { useRelay } from "../support/buying/relay.ts";
import { readSnippets } from "../support/guides.ts";
import { makeImage } from "../support/media/video.ts";
import { Program, ROOT } from "../support/process.ts";
import { WORDS } from "../support/stand-ins/text-server.ts";
import { eventually, readCharges, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
const server = useTextServer(market, { slots: 16 });
const relay = useRelay(market, { tls: false });

const REPLY = WORDS.join("");
const Knot = z.object({ knot: z.string() });

function clientsFor(apiKey: string, url = relay.url) {
  const options = { baseURL: `${url}/v1`, apiKey };
  return { openai: new OpenAI(options), provider: createOpenAI(options) };
}

async function setUp(url?: string) {
  const buyer = await market.organization();
  const expectCharges = async (count: number) =>
    expect(await readCharges(buyer)).toEqual(Array(count).fill(TEXT_USD));
  return { buyer, expectCharges, ...clientsFor(buyer.secrets.inference, url) };
}

/** Returns the last chat that the provider's server got with this first message. */
const sentChat = (first: string) => server.requests.findLast(({ messages }) => messages[0].content === first);

/** Holds each reply to `prompt` before its word number `index`, until the returned function says whether it goes on. */
function holdReply(prompt: string, index = 0) {
  const { promise, resolve } = Promise.withResolvers<boolean>();
  server.scripts.set(prompt, (at) => at !== index || promise);
  return resolve;
}

async function runScript(source: string, apiKey: string) {
  const script = new Program(process.execPath, ["--input-type=module", "-e", source], {
    env: { OPENAI_BASE_URL: `${relay.url}/v1`, OPENAI_API_KEY: apiKey },
    cwd: join(ROOT, "tests"),
  });
  expect(await script.exited, script.stderr).toBe(0);
  return script.stdout;
}

describe.concurrent("OpenAI's client", () => {
  test("runs its README's first example", async () => {
    const { buyer, expectCharges } = await setUp();
    const example = readSnippets("node_modules/openai/README.md", "ts").find((code) =>
      code.includes("client."),
    );
    expect(
      await runScript(example.replace(/model: '.*'/, `model: '${model}'`), buyer.secrets.inference),
    ).toBe(`${REPLY}\n`);
    await expectCharges(1);
  });

  test("streams, parses, and continues from its own output", async () => {
    const { openai, expectCharges } = await setUp();
    const deltas = [];
    const stream = openai.responses.stream({ model, input: "js-turns" });
    const first = await stream
      .on("response.output_text.delta", ({ delta }) => deltas.push(delta))
      .finalResponse();
    expect(deltas).toEqual(WORDS);
    expect(first).toMatchObject({
      status: "completed",
      output_text: REPLY,
      usage: { total_tokens: 18, cost_usd: TEXT_USD },
    });

    const second = await openai.responses.parse({
      model,
      input: [{ role: "user", content: "js-turns" }, ...first.output, { role: "user", content: "As JSON." }],
      text: { format: zodTextFormat(Knot, "knot") },
      metadata: { order: "7" },
    });
    expect(second).toMatchObject({ output_parsed: { knot: "bowline" }, metadata: { order: "7" } });
    expect(sentChat("js-turns")).toMatchObject({
      messages: [{}, { role: "assistant", content: REPLY }, {}],
      response_format: { json_schema: { name: "knot", schema: { required: ["knot"] } } },
    });
    await expectCharges(2);
  });

  test.each([false, true])("runs a tool loop (streamed: %s)", async (isStreamed) => {
    const { openai, expectCharges } = await setUp();
    const input = [{ role: "user", content: `js-tools-${isStreamed}` }];
    const request = {
      model,
      input,
      tools: [{ type: "function", name: "weather", parameters: {}, strict: true }],
    };
    const ask = () =>
      isStreamed ? openai.responses.stream(request).finalResponse() : openai.responses.create(request);
    const { output } = await ask();
    expect(output.at(-1)).toMatchObject({
      type: "function_call",
      name: "weather",
      arguments: '{"city":"Oslo"}',
    });
    input.push(...output, { type: "function_call_output", call_id: output.at(-1).call_id, output: "Rain" });
    expect((await ask()).output_text).toBe(REPLY);
    expect(sentChat(input[0].content).messages.slice(1)).toMatchObject([
      { role: "assistant", tool_calls: [{ id: "call_1" }] },
      { role: "tool", tool_call_id: "call_1", content: "Rain" },
    ]);
    await expectCharges(2);
  });

  test("is told of a reply that was cut short, and of one that broke", async () => {
    const { buyer, openai } = await setUp();
    const short = { model, input: "endless", max_output_tokens: 2 };
    const incomplete = {
      status: "incomplete",
      incomplete_details: { reason: "max_output_tokens" },
      output_text: "A bow",
    };
    expect(await openai.responses.create(short)).toMatchObject(incomplete);
    expect(await openai.responses.stream(short).finalResponse()).toMatchObject(incomplete);
    const goOn = holdReply("js-break", 1);
    const broken = openai.responses
      .stream({ model, input: "js-break" })
      .on("response.output_text.delta", () => goOn(false));
    await expect(broken.finalResponse()).rejects.toMatchObject({ code: "provider_unavailable" });
    expect(await readCharges(buyer)).toEqual([0.000044, 0.000044, 0]);
  });

  test("gets an error before its timeout, and pays nothing, when a job outlasts that", async () => {
    const { buyer, openai } = await setUp();
    const goOn = holdReply("js-slow");
    const reply = openai.responses.create({ model, input: "js-slow" }, { timeout: 12_000 });
    await expect(reply.finally(() => goOn(true))).rejects.toMatchObject({
      status: 424,
      code: "provider_timeout",
    });
    expect(await readCharges(buyer)).toEqual([0]);
  });

  test("uploads an image, reads it back, and shows it to a model", async () => {
    const { buyer, openai } = await setUp(market.url);
    const png = makeImage(16, 9, "red");
    const upload = async () => openai.files.create({ file: await toFile(png, "a.png"), purpose: "vision" });
    const [file, newer] = [await upload(), await upload()];
    const native = await buyer.files.get(file.id);
    const created_at = Math.floor(Date.parse(native.created_at) / 1000);
    expect(native).toMatchObject({
      created_at: expect.stringMatching(/Z$/),
      expires_at: expect.stringMatching(/Z$/),
    });
    expect(file).toMatchObject({ bytes: png.length, size_bytes: png.length, filename: "a.png", created_at });
    expect(await openai.files.retrieve(file.id)).toMatchObject({
      created_at,
      expires_at: expect.any(Number),
    });
    expect(await Array.fromAsync(openai.files.list({ limit: 1 }))).toMatchObject([
      { id: newer.id },
      { id: file.id, created_at },
    ]);
    expect(Buffer.from(await (await openai.files.content(file.id)).arrayBuffer())).toEqual(png);

    const input = [{ role: "user", content: [{ type: "input_image", file_id: file.id, detail: "auto" }] }];
    await openai.responses.create({ model, instructions: "js-image", input });
    const url = `data:image/png;base64,${png.toString("base64")}`;
    expect(sentChat("js-image").messages[1].content).toEqual([{ type: "image_url", image_url: { url } }]);
    const stranger = (await setUp(market.url)).openai;
    await expect(stranger.responses.create({ model, input })).rejects.toMatchObject({
      status: 404,
      param: "input.0.content.0.file_id",
    });
    await expect(stranger.files.list({ after: file.id })).rejects.toMatchObject({
      status: 404,
      param: "after",
    });
  });
});

describe.concurrent("the AI SDK's default provider", () => {
  test("runs its README's first example", async () => {
    const { buyer, expectCharges } = await setUp();
    const example = readSnippets("node_modules/@ai-sdk/openai/README.md", "ts").find((code) =>
      code.includes("generateText"),
    );
    const source = `${example.replace(/openai\('.*'\)/, `openai('${model}')`)}console.log(text);`;
    expect(await runScript(source, buyer.secrets.inference)).toBe(`${REPLY}\n`);
    await expectCharges(1);
  });

  describe.each([
    ["generateText", generateText],
    ["streamText", streamText],
  ])("%s", (name, call) => {
    test("takes a second turn, which refers to the first", async () => {
      const { provider, expectCharges } = await setUp();
      const messages = [{ role: "user", content: `${name}-turns` }];
      const first = await call({ model: provider(model), messages });
      expect([await first.text, (await first.usage).totalTokens]).toEqual([REPLY, 18]);
      messages.push(...(await first.response).messages, { role: "user", content: "As JSON." });
      const second = await call({
        model: provider(model),
        messages,
        output: Output.object({ schema: Knot }),
      });
      expect(await second.output).toEqual({ knot: "bowline" });
      expect(sentChat(`${name}-turns`).messages[1]).toEqual({ role: "assistant", content: REPLY });
      await expectCharges(2);
    });

    test("runs a tool loop", async () => {
      const { provider, expectCharges } = await setUp();
      const weather = tool({
        inputSchema: z.object({ city: z.string() }),
        execute: ({ city }) => `Rain in ${city}`,
      });
      const result = await call({
        model: provider(model),
        prompt: `${name}-tools`,
        tools: { weather },
        stopWhen: stepCountIs(3),
      });
      expect(await result.text).toBe(REPLY);
      expect((await result.steps).flatMap(({ reasoning }) => reasoning)).toMatchObject([{ text: "Hm." }]);
      expect(sentChat(`${name}-tools`).messages.at(-1)).toMatchObject({
        role: "tool",
        content: "Rain in Oslo",
      });
      await expectCharges(2);
    });
  });

  test("is told of a reply that was cut short, and of one that broke", async () => {
    const { provider } = await setUp();
    expect(
      await streamText({ model: provider(model), prompt: "endless", maxOutputTokens: 2 }).finishReason,
    ).toBe("length");
    const errors = [];
    const goOn = holdReply("sdk-break", 1);
    const broken = streamText({
      model: provider(model),
      prompt: "sdk-break",
      onChunk: ({ chunk }) => void (chunk.type === "text-delta" && goOn(false)),
      onError: ({ error }) => void errors.push(error),
    });
    expect([await broken.text, await broken.finishReason, errors.length]).toEqual(["A", "error", 1]);
  });

  test("pays once for a job that outlasts its timeout", async () => {
    const { provider, expectCharges } = await setUp();
    const goOn = holdReply("sdk-slow");
    await expect(generateText({ model: provider(model), prompt: "sdk-slow", timeout: 8000 })).rejects.toThrow(
      /timeout/i,
    );
    await eventually(() => expect(sentChat("sdk-slow")).toBeDefined());
    goOn(true);
    await expectCharges(1);
  });
});

test("a reply that is lost on the way is paid for once", async () => {
  const { openai, provider, expectCharges } = await setUp();
  const sentBefore = relay.requests.length;
  relay.loseReply(/responses/);
  expect((await openai.responses.create({ model, input: "Hi" })).output_text).toBe(REPLY);
  relay.loseReply(/responses/);
  expect((await openai.responses.stream({ model, input: "Hi" }).finalResponse()).output_text).toBe(REPLY);
  relay.loseReply(/responses/);
  const headers = { "Idempotency-Key": "once" };
  expect((await generateText({ model: provider(model), prompt: "Hi", headers })).text).toBe(REPLY);
  expect(relay.requests.length - sentBefore).toBe(6);
  await expectCharges(3);
});

test("a reference finds only a message that the caller may see", async () => {
  const { buyer, openai } = await setUp(market.url);
  const [acme, globex] = [await buyer.customer("acme"), await buyer.customer("globex")];
  const openaiWith = (key: string) => clientsFor(key, market.url).openai;
  // A request this long moves to R2 with its reply.
  const first = await openaiWith(acme.key).responses.create({ model, input: "knot ".repeat(1000) });
  const reference = { type: "item_reference", id: first.output.at(-1).id };
  const next = {
    model,
    input: [{ role: "user", content: "refer" }, reference, { role: "user", content: "More." }],
  };
  await openai.responses.create({ ...next, customer_id: "acme" });
  expect(sentChat("refer").messages[1].content).toBe(REPLY);

  const { token } = await buyer.tokens.create({ customer_id: "acme" });
  const refusal = { status: 404, param: "input.1.id", message: expect.stringContaining("`store: false`") };
  for (const key of [globex.key, token, (await market.organization()).secrets.inference])
    await expect(openaiWith(key).responses.create(next)).rejects.toMatchObject(refusal);
  await expect(openai.responses.create({ ...next, customer_id: "globex" })).rejects.toMatchObject(refusal);
  await expect(openai.responses.create({ model, input: Array(257).fill(reference) })).rejects.toThrow(
    "at most 256",
  );
  await buyer.generations.delete(first.id);
  await expect(openai.responses.create(next)).rejects.toMatchObject({ ...refusal, status: 410 });
});
