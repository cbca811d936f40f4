import { createHash } from "node:crypto";
import { join } from "node:path";
import { createReplicate } from "@ai-sdk/replicate";
import { generateImage, experimental_generateVideo as generateVideo } from "ai";
import OpenAI, { toFile } from "openai";
import Replicate, { parseProgressFromLogs, validateWebhook } from "replicate";
import sharp from "sharp";
import { describe, expect, test } from "vitest";
import { openaiFor, TEXT_MODEL, useTextServer } from "../support/buying/clients.ts";
import { readSnippets } from "../support/guides.ts";
import { MODEL, NOBODY } from "../support/market.ts";
import { makeImage } from "../support/media/video.ts";
import { Program, ROOT } from "../support/process.ts";
import { useDemoAgent } from "../support/selling/demo-agent.ts";
import { startReceiver } from "../support/stand-ins/receiver.ts";
import { WORDS } from "../support/stand-ins/text-server.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
useDemoAgent(market);
useTextServer(market);

const IMAGE_MODEL = "capstan/test-image";
const TINY = { prompt: "a kite", size: "128x72", duration: 0.4 };
const UNSERVED = { routing: { providers: NOBODY.map(({ id }) => id) } };
const isMp4 = (bytes) => Buffer.from(bytes).toString("latin1", 4, 8) === "ftyp";
const fetched = async (url) => Buffer.from(await (await fetch(url)).arrayBuffer());

async function setUp(credit_usd?: number) {
  const buyer = await market.organization(credit_usd);
  const key = buyer.secrets.inference;
  const baseUrl = `${market.url}/replicate/v1`;
  return {
    buyer,
    openai: openaiFor(market, key),
    replicate: new Replicate({ baseUrl, auth: key }),
    aiSdk: createReplicate({ baseURL: baseUrl, apiToken: key }),
  };
}

describe("OpenAI's client", () => {
  const finished = (openai, { id }) =>
    eventually(async () => {
      const video = await openai.videos.retrieve(id);
      expect(video.status).toBe("completed");
      return video;
    });

  test("makes a video from a file, is called back, downloads it, extends it and deletes it", async () => {
    const { buyer, openai } = await setUp();
    const receiver = await startReceiver();
    const input_reference = await toFile(makeImage(64, 36, "red"), "a.png");
    const created = await openai.videos.create({
      model: MODEL,
      prompt: "true",
      seconds: "1",
      size: "128x72",
      input_reference,
      seed: 7,
      audio: false,
      callback_url: receiver.url,
      hats: 1,
    });
    expect(created).toMatchObject({
      object: "video",
      status: "queued",
      progress: 0,
      prompt: "true",
      seconds: "1",
      size: "128x72",
      error: null,
    });
    const video = await finished(openai, created);
    expect(await buyer.generations.get(video.id)).toMatchObject({
      mode: "image_to_video",
      input: { seed: 7, audio: false },
    });

    await eventually(() => expect(receiver.requests).toHaveLength(1));
    const [{ body, headers }] = receiver.requests;
    const { secret } = await buyer.master.webhooks.secret();
    expect(await openai.webhooks.unwrap(body, headers, secret)).toMatchObject({
      object: "event",
      type: "video.completed",
      data: { id: video.id },
    });
    await expect(openai.webhooks.unwrap(`${body} `, headers, secret)).rejects.toBeInstanceOf(
      OpenAI.InvalidWebhookSignatureError,
    );

    const content = async (variant) =>
      Buffer.from(await (await openai.videos.downloadContent(video.id, { variant })).arrayBuffer());
    expect([
      isMp4(await content("video")),
      (await sharp(await content("thumbnail")).metadata()).width,
    ]).toEqual([true, 128]);
    const longer = await finished(
      openai,
      await openai.videos.extend({ prompt: "it lands", seconds: "1", video: { id: video.id } }),
    );
    expect(longer).toMatchObject({
      model: MODEL,
      seconds: "2",
      size: "128x72",
      remixed_from_video_id: video.id,
      progress: 100,
    });
    expect(await openai.videos.delete(video.id)).toEqual({
      id: video.id,
      object: "video.deleted",
      deleted: true,
    });
    await expect(openai.videos.retrieve(video.id)).rejects.toMatchObject({ status: 410 });
  });

  test("pages through videos in both orders, with OpenAI's defaults, and a cancelled one reads as failed", async () => {
    const { buyer, openai } = await setUp();
    const ids = [];
    for (let count = 0; count < 4; count++)
      ids.push((await openai.videos.create({ model: MODEL, prompt: "a kite", ...UNSERVED })).id);
    const json = {
      model: MODEL,
      prompt: "a kite",
      ...UNSERVED,
      input_reference: { image_url: `data:image/png;base64,${makeImage(32, 32, "red").toString("base64")}` },
    };
    const square = (await market.http("POST", "/v1/videos", { key: buyer.secrets.inference, json })).json;
    await openai.images.generate({ model: IMAGE_MODEL, prompt: "not a video", size: "64x64" });
    const listed = (order) => Array.fromAsync(openai.videos.list({ limit: 2, order }), ({ id }) => id);
    expect([await listed("asc"), (await listed("desc")).reverse()]).toEqual([
      [...ids, square.id],
      [...ids, square.id],
    ]);

    await expect(openai.videos.downloadContent(ids[0])).rejects.toThrow("it is queued");
    await Promise.all([...ids, square.id].map((id) => buyer.generations.cancel(id)));
    expect([await openai.videos.retrieve(ids[0]), square.size]).toMatchObject([
      { status: "failed", seconds: "4", size: "720x1280", error: { code: "cancelled" } },
      "720x720",
    ]);
  });

  test.each([
    [
      (openai) => openai.videos.create({ model: "sora-2", prompt: "a" }),
      OpenAI.NotFoundError,
      "GET /v1/models",
    ],
    [
      (openai) => openai.videos.create({ model: MODEL, prompt: "a", seconds: "soon" }),
      OpenAI.BadRequestError,
      "`seconds` must be",
    ],
    [(openai) => openai.videos.create({ model: MODEL, prompt: "a" }), OpenAI.APIError, "402"],
    [
      (openai) => openai.videos.remix("gen_x", { prompt: "a" }),
      OpenAI.NotFoundError,
      "does not support remixing",
    ],
    [
      (openai) => openai.images.generate({ model: MODEL, prompt: "a" }),
      OpenAI.BadRequestError,
      "is a video model",
    ],
    [
      (openai) => openai.images.generate({ prompt: "a", n: 11 }),
      OpenAI.BadRequestError,
      "`n` must be at most 10",
    ],
    [
      async (openai) => openai.images.edit({ prompt: "a", image: await toFile(Buffer.from("text")) }),
      OpenAI.BadRequestError,
      "`image` is not a JPEG",
    ],
    [
      async (openai) =>
        openai.images.edit({
          prompt: "a",
          image: await toFile(Buffer.from("a")),
          mask: await toFile(Buffer.from("b")),
        }),
      OpenAI.BadRequestError,
      "does not support masks",
    ],
  ])("is refused in its own terms: %#", async (call, type, message) => {
    const error = await call((await setUp(0)).openai).catch((thrown) => thrown);
    expect([error instanceof type, error.message]).toEqual([true, expect.stringContaining(message)]);
  });

  test.each(["png", "jpeg", "webp", "avif", "gif"])(
    "gets two different images as %s, at an exact odd size",
    async (output_format) => {
      const { buyer, openai } = await setUp();
      const { data } = await openai.images.generate({
        model: IMAGE_MODEL,
        prompt: "a kite",
        n: 2,
        size: "101x67",
        output_format,
        response_format: "b64_json",
        quality: "high",
      });
      const found = await Promise.all(
        data.map(({ b64_json }) => sharp(Buffer.from(b64_json, "base64")).metadata()),
      );
      expect(found).toMatchObject(
        Array(2).fill({ width: 101, height: 67, format: output_format === "avif" ? "heif" : output_format }),
      );
      expect([data[0].b64_json === data[1].b64_json, (await buyer.account()).balance_usd]).toEqual([
        false,
        9.994,
      ]);
    },
  );

  test("gets an image's link and its bytes by default, where other callers get only the link", async () => {
    const { buyer, openai } = await setUp();
    const json = { model: IMAGE_MODEL, prompt: "a kite", size: "64x64", n: 2 };
    const { data } = await openai.images.generate(json);
    expect(data).toHaveLength(2);
    for (const { url, b64_json } of data)
      expect(Buffer.from(await fetched(url)).toString("base64")).toBe(b64_json);
    const plain = await market.http("POST", "/v1/images/generations", { key: buyer.secrets.inference, json });
    const asked = await openai.images.generate({ ...json, response_format: "url" });
    expect([...plain.json.data, ...asked.data].flatMap(Object.keys)).toEqual(Array(4).fill("url"));
  });

  test("edits an image as far as `strength` says, compresses as asked, and streams", async () => {
    const { openai } = await setUp();
    const edit = async (extra) =>
      openai.images.edit({
        model: IMAGE_MODEL,
        prompt: "a kite",
        size: "256x128",
        seed: 1,
        image: [await toFile(makeImage(64, 32, "red"))],
        ...extra,
      });
    const corner = async (extra) => [
      ...(
        await sharp(await fetched((await edit(extra)).data[0].url))
          .raw()
          .toBuffer()
      ).subarray(0, 3),
    ];
    expect((await corner({ strength: 0 })).map((level) => Math.round(level / 255))).toEqual([1, 0, 0]);
    expect(await corner({ strength: 1 })).not.toEqual(await corner({ strength: 0 }));
    const sizeAt = async (output_compression) =>
      (await fetched((await edit({ output_format: "jpeg", output_compression })).data[0].url)).length;
    expect(await sizeAt(10)).toBeLessThan((await sizeAt(100)) / 2);
    expect(await Array.fromAsync(await edit({ stream: true }))).toMatchObject([
      { type: "image_edit.completed", size: "256x128" },
    ]);
  });
});

describe("Replicate's client", () => {
  test("runs a model by name or version with a file, and gets one URL for a video and a list for images", async () => {
    const { buyer, replicate } = await setUp();
    const url = await replicate.run(MODEL, {
      input: { ...TINY, start_image: makeImage(64, 36, "red"), generate_audio: false, seed: null },
    });
    expect(isMp4(await fetched(url))).toBe(true);
    expect((await buyer.generations.list()).data).toMatchObject([
      { input: { image: expect.stringMatching(/^file_/), audio: false } },
    ]);

    const { latest_version } = await replicate.models.get("capstan", "test-image");
    const urls = await replicate.run(`${IMAGE_MODEL}:${latest_version.id}`, {
      input: { prompt: "a kite", num_outputs: 2, width: 80, height: 64, output_format: "jpg" },
      wait: { mode: "poll" },
    });
    expect([urls.length, await sharp(await fetched(urls[1])).metadata()]).toMatchObject([
      2,
      { format: "jpeg", width: 80 },
    ]);
    expect((await replicate.models.list()).results).toContainEqual(
      expect.objectContaining({ owner: "community", name: TEXT_MODEL }),
    );
    expect((await replicate.models.versions.list("capstan", "test-image")).results).toEqual([latest_version]);
  });

  test("is told `starting` when its wait ends on a running job, and reads its progress", async () => {
    const { replicate } = await setUp();
    const provider = await market.provider();
    const taking = provider.take();
    const created = await replicate.predictions.create({
      model: MODEL,
      input: TINY,
      wait: 2,
      routing: { providers: [provider.id] },
    });
    await (await taking).lease.heartbeat({ progress: 0.4 });
    const running = await replicate.predictions.get(created.id);
    expect([created.status, running.status, parseProgressFromLogs(running).percentage]).toEqual([
      "starting",
      "processing",
      0.4,
    ]);
    expect((await replicate.predictions.cancel(created.id)).status).toBe("canceled");
  });

  test("streams text and a video's URL with no key, and a wrong link is refused", async () => {
    const { replicate } = await setUp();
    const outputs = async (model, input) =>
      (await Array.fromAsync(replicate.stream(model, { input })))
        .filter(({ event }) => event === "output")
        .map(({ data }) => data);
    expect(
      (await outputs(`community/${TEXT_MODEL}`, { prompt: "Name a knot.", system_prompt: "Be brief." })).join(
        "",
      ),
    ).toBe(WORDS.join(""));
    expect(await outputs(MODEL, TINY)).toEqual([expect.stringContaining(".mp4?")]);
    const [video, text] = (await replicate.predictions.list()).results;
    expect([text.output, text.metrics.output_token_count]).toEqual([[WORDS.join("")], 6]);
    expect((await fetch(video.urls.stream.replace(video.id, text.id))).status).toBe(403);
  });

  test("only a stream's link may be read with credentials from another origin, and it resumes after `Last-Event-ID`", async () => {
    const { buyer, replicate } = await setUp();
    const { id, urls } = await replicate.predictions.create({
      model: `community/${TEXT_MODEL}`,
      input: { prompt: "Name a knot." },
      wait: 60,
    });
    const Origin = "https://app.example";
    const corsOf = ({ headers }) =>
      ["Origin", "Credentials"].map((name) => headers.get(`Access-Control-Allow-${name}`));
    const stream = await market.http("GET", urls.stream, { headers: { Origin } });
    expect(corsOf(stream)).toEqual([Origin, "true"]);
    const others = [`/replicate/v1/predictions/${id}`, "/v1/session", "/replicate/v1/streams/a/b"];
    for (const path of others) {
      const reply = await market.http("GET", path, { key: buyer.secrets.inference, headers: { Origin } });
      expect(corsOf(reply), path).toEqual(["*", null]);
    }

    const [, lastId] = [...String(stream.bytes).matchAll(/^id: (.+)$/gm)].at(-1);
    const resumed = await market.http("GET", urls.stream, { headers: { "Last-Event-ID": lastId } });
    const eventsOf = ({ bytes }) => String(bytes).match(/(?<=^event: ).+/gm);
    expect([eventsOf(stream), eventsOf(resumed)]).toEqual([["output", "done"], ["done"]]);
  });

  test("reads its account, which for a customer is not the reseller's", async () => {
    const { buyer, replicate } = await setUp();
    expect(await replicate.accounts.current()).toEqual({
      type: "organization",
      username: buyer.id,
      name: "Test organization",
    });
    const { key } = await buyer.customer("acme");
    expect((await market.http("GET", "/replicate/v1/account", { key })).json).toEqual({
      type: "user",
      username: "acme",
      name: "acme",
    });
  });

  test("verifies its webhooks with the secret that it reads, and gets those that it filters for", async () => {
    const { buyer, replicate } = await setUp();
    const [receiver, endpoint] = [await startReceiver(), await startReceiver()];
    await buyer.master.webhooks.create({ url: endpoint.url, events: ["generation.*"] });
    const create = (extra) =>
      replicate.predictions.create({
        model: IMAGE_MODEL,
        input: { prompt: "a", size: "64x64" },
        webhook: receiver.url,
        wait: 60,
        ...extra,
      });
    const [all, ends] = [await create(), await create({ webhook_events_filter: ["completed"] })];
    await eventually(() => expect([receiver.requests.length, endpoint.requests.length]).toEqual([3, 2]));
    expect(receiver.requests.map(({ event }) => `${event.id} ${event.status}`).sort()).toEqual(
      [`${all.id} processing`, `${all.id} succeeded`, `${ends.id} succeeded`].sort(),
    );
    expect(endpoint.requests.map(({ event }) => event.type)).toEqual([
      "generation.completed",
      "generation.completed",
    ]);
    const { key } = await replicate.webhooks.default.secret.get();
    const [{ body, headers }] = receiver.requests;
    const verdicts = [body, `${body} `].map((each) =>
      validateWebhook(new Request(receiver.url, { method: "POST", headers, body: each }), key),
    );
    expect(await Promise.all(verdicts)).toEqual([true, false]);
  });

  test("keeps files, and pages through more predictions than fit in one reply", async () => {
    const { buyer, replicate } = await setUp();
    const bytes = makeImage(16, 16, "red");
    const file = await replicate.files.create(bytes, { order: 7 });
    expect(file).toMatchObject({
      size: bytes.length,
      content_type: "image/png",
      metadata: { order: 7 },
      checksums: { sha256: createHash("sha256").update(bytes).digest("hex") },
    });
    expect([await replicate.files.get(file.id), (await replicate.files.list()).results]).toEqual([
      file,
      [file],
    ]);
    expect(await replicate.files.delete(file.id)).toBe(true);

    const created = await Promise.all(
      Array.from({ length: 101 }, () =>
        replicate.predictions.create({ model: MODEL, input: TINY, ...UNSERVED }),
      ),
    );
    const pages = await Array.fromAsync(replicate.paginate(replicate.predictions.list));
    expect([
      pages.length,
      pages
        .flat()
        .map(({ id }) => id)
        .sort(),
    ]).toEqual([2, created.map(({ id }) => id).sort()]);

    const newestFirst = pages.flat();
    const { created_at } = newestFirst[50];
    const idsOf = async (params) => {
      const list = () => replicate.request("/predictions", { params }).then((reply) => reply.json());
      return (await Array.fromAsync(replicate.paginate(list))).flat().map(({ id }) => id);
    };
    const idsWhere = (isListed) => newestFirst.filter(isListed).map(({ id }) => id);
    expect(await idsOf({ created_after: created_at })).toEqual(
      idsWhere((each) => each.created_at >= created_at),
    );
    expect(await idsOf({ created_before: created_at })).toEqual(
      idsWhere((each) => each.created_at < created_at),
    );
    expect(await idsOf({ created_after: "2020-01-01", created_before: "2100-01-01T00:00:00" })).toHaveLength(
      101,
    );
    await expect(idsOf({ created_after: "yesterday" })).rejects.toThrow("created_after");
    await Promise.all(created.map(({ id }) => buyer.generations.cancel(id)));
  });

  test("gets errors in Replicate's form, and never its own token back", async () => {
    const { buyer, replicate } = await setUp();
    await expect(replicate.run(`a/b:${"0".repeat(64)}`, { input: TINY })).rejects.toMatchObject({
      name: "ApiError",
      response: { status: 404 },
      message: expect.stringContaining("no such version"),
    });
    await expect(replicate.run(IMAGE_MODEL, { input: { prompt: "a", output_quality: 101 } })).rejects.toThrow(
      "`input.output_quality` must be at most 100",
    );
    const leak = await market.http("POST", `/replicate/v1/models/${MODEL}/predictions`, {
      key: buyer.secrets.inference,
      json: { input: { auth: "r8_token" } },
    });
    expect(leak.json).toEqual({
      title: "invalid_input",
      status: 400,
      detail: expect.not.stringContaining("r8_token"),
    });
    const late = await market.http("POST", "/replicate/v1/predictions", {
      key: buyer.secrets.inference,
      headers: { "Cancel-After": "1s", Prefer: "wait" },
      json: { version: MODEL, input: TINY, ...UNSERVED },
    });
    expect([late.status, late.json.status, late.json.error]).toEqual([
      201,
      "failed",
      expect.stringContaining("within 1 s"),
    ]);
  });
});

test("the AI SDK makes a video from an image, and images, through the Replicate routes", async () => {
  const { buyer, aiSdk } = await setUp();
  // The AI SDK's own downloader refuses loopback addresses.
  const download = async ({ url }) => ({ data: await fetched(url), mediaType: "video/mp4" });
  const prompt = { text: "a kite", image: makeImage(64, 36, "red") };
  const { video } = await generateVideo({
    model: aiSdk.video(MODEL),
    prompt,
    resolution: "128x72",
    duration: 1,
    fps: 8,
    seed: 3,
    download,
    poll: { intervalMs: 100 },
    providerOptions: { replicate: { pollIntervalMs: 100 } },
  });
  expect(isMp4(video.uint8Array)).toBe(true);
  const { images } = await generateImage({
    model: aiSdk.image(IMAGE_MODEL),
    prompt: "a kite",
    size: "96x64",
  });
  expect((await sharp(images[0].uint8Array).metadata()).width).toBe(96);
  expect((await buyer.generations.list({ kind: "video" })).data).toMatchObject([
    { mode: "image_to_video", input: { size: "128x72", fps: 8, seed: 3 } },
  ]);
});

test.each([
  ["openai", /A bowline.*\.png\?.*completed/s],
  ["replicate", /\.mp4\?.*A bowline/s],
  ["ai-sdk", /A bowline.*video\/mp4/s],
])("the snippets in docs/clients/%s.md run", async (page, printed) => {
  const env = { CAPSTAN_URL: market.url, CAPSTAN_API_KEY: market.ready.api_key };
  const source = readSnippets(`docs/clients/${page}.md`, "js").join("\n");
  const script = new Program(process.execPath, ["--input-type=module", "-e", source], {
    env,
    cwd: join(ROOT, "tests"),
  });
  expect([await script.exited, script.stdout], script.stderr).toEqual([0, expect.stringMatching(printed)]);
});
