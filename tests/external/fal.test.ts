// fal's JavaScript client, through a relay that delays each direction. The tests mostly wait, so they run together.
import { createFalClient, ValidationError } from "@fal-ai/client";
import { expect, test } from "vitest";
import { falBuyer } from "../support/buying/fal.ts";
import { Relay, useRelay } from "../support/buying/relay.ts";
import { readSnippets } from "../support/guides.ts";
import { MODEL } from "../support/market.ts";
import { bytesAt, makeImage } from "../support/media/video.ts";
import { Program, ROOT } from "../support/process.ts";
import { useDemoAgent } from "../support/selling/demo-agent.ts";
import { deliver } from "../support/selling/provider.ts";
import { openReceiver, verifies } from "../support/stand-ins/receiver.ts";
import { eventually, useSharedMarket } from "../support/suite.ts";

const market = useSharedMarket();
useDemoAgent(market);
const relay = useRelay(market, { tls: false });

const [CONFIG_SNIPPET, VERIFY_SNIPPET] = readSnippets("docs/clients/fal.md", "js");
const PICTURE = makeImage(320, 180, "red");

/** The client's own addresses are fal's, so a call that went around the proxy must fail here. */
const loopbackFetch: typeof fetch = (url, init) =>
  new URL(String(url)).hostname === "127.0.0.1"
    ? fetch(url, init)
    : Promise.reject(new Error(`Not sent: ${url}`));

const clientFor = (credentials: string, options = {}) =>
  createFalClient({
    credentials,
    proxyUrl: { url: `${relay.url}/fal/proxy`, when: "always" },
    fetch: loopbackFetch,
    ...options,
  });

async function setUp() {
  const shop = await falBuyer(market);
  const sent = () => relay.requests.filter(({ headers }) => headers.authorization === `Key ${shop.key}`);
  return { ...shop, fal: clientFor(shop.key), sent };
}

/** Makes a client whose first reply is lost. The mark in its URL keeps other tests' replies from being chosen. */
function clientLosingReply(key: string, options = {}) {
  const mark = crypto.randomUUID();
  relay.loseReply(new RegExp(`^POST .*${mark}`));
  return clientFor(key, { proxyUrl: { url: `${relay.url}/fal/proxy?${mark}`, when: "always" }, ...options });
}

async function runNode(code: string, env: Record<string, string>) {
  const program = new Program(process.execPath, ["--input-type=module", "-e", code], {
    env,
    cwd: `${ROOT}/tests`,
  });
  expect(await program.exited, program.stderr).toBe(0);
  return program.stdout.trim();
}

test.concurrent("`run` returns images, and running the same input with a seed of its own is a second job", async () => {
  const { fal, expectJobs, jobs } = await setUp();
  const input = {
    prompt: "a kite",
    image_size: { width: 64, height: 64 },
    num_images: 2,
    output_format: "png",
  };
  const { data, requestId } = await fal.run("capstan/test-image", { input: { ...input, seed: 1 } });
  const file = {
    content_type: "image/png",
    file_name: expect.stringMatching(/^gen_.*\.png$/),
    width: 64,
    height: 64,
  };
  expect(data).toMatchObject({
    images: [file, file],
    seed: 1,
    prompt: "a kite",
    model: "capstan/test-image",
  });
  expect(await bytesAt(data.images[1].url)).toHaveLength(data.images[1].file_size);
  expect((await jobs())[0].id).toBe(requestId);
  await fal.run("capstan/test-image", { input: { ...input, seed: 2 } });
  await expectJobs("completed", "completed");
});

test.concurrent.for(["polling", "streaming"] as const)("`subscribe` follows a video by %s", async (mode) => {
  const { fal, provider, input, expectJobs } = await setUp();
  const updates = [];
  const result = fal.subscribe(MODEL, {
    input,
    mode,
    logs: true,
    onQueueUpdate: (update) => updates.push(structuredClone(update)),
  });
  await eventually(() =>
    expect(updates[0]).toMatchObject({ status: "IN_QUEUE", queue_position: expect.any(Number) }),
  );
  const taken = await provider.take();
  await eventually(() => expect(updates.at(-1).status).toBe("IN_PROGRESS"));
  await deliver(taken);

  const { data, requestId } = await result;
  expect(data.video).toMatchObject({ content_type: "video/mp4", file_name: `${requestId}.mp4`, width: 320 });
  expect(await bytesAt(data.video.url)).toHaveLength(data.video.file_size);
  expect(updates.at(-1)).toMatchObject({
    status: "COMPLETED",
    logs: [
      { message: `Model: ${MODEL}` },
      { level: "WARN", message: expect.stringContaining("without sound") },
    ],
    metrics: { inference_time: expect.any(Number) },
  });
  await expectJobs("completed");
});

test.concurrent("a request under fal's id runs the real model, is found by its id alone, and can be cancelled", async () => {
  const { fal, key, buyer, input, expectJobs } = await setUp();
  const id = "fal-ai/ltx-2.3/text-to-video/fast";
  const queued = await fal.queue.submit(id, { input: { prompt: "a kite", routing: input.routing } });
  const [requestId, later] = [queued.request_id, clientFor(key)];
  expect(queued).toMatchObject({ status: "IN_QUEUE", model: "lightricks/ltx-2.3-distilled" });
  expect((await buyer.generations.get(requestId)).input).toMatchObject({ duration: 6, size: "1920x1080" });
  expect(await later.queue.status(id, { requestId })).toMatchObject({
    queue_reason: expect.any(String),
    logs: [],
  });
  await expect(later.queue.result(id, { requestId })).rejects.toMatchObject({ status: 400, requestId });

  await later.queue.cancel(id, { requestId });
  expect(await later.queue.status(id, { requestId })).toMatchObject({
    status: "COMPLETED",
    error_type: "gone",
  });
  await expect(later.queue.result(id, { requestId })).rejects.toThrow("was cancelled");
  await expectJobs("cancelled");
});

test.concurrent("a job that outlasts the `timeout` of `subscribe` is cancelled, and one past its `startTimeout` fails", async () => {
  const { fal, input, sent, expectJobs } = await setUp();
  await expect(fal.subscribe(MODEL, { input, timeout: 1000 })).rejects.toThrow("timed out");
  await eventually(() => expectJobs("cancelled"));
  const failure = await fal.subscribe(MODEL, { input, startTimeout: 2 }).catch((error) => error);
  expect(failure).toMatchObject({ status: 424, body: { error_type: "provider_unavailable" } });
  expect(
    sent().filter(({ headers }) => headers["x-fal-target-url"].endsWith(failure.requestId)),
  ).toHaveLength(1);
  await expectJobs("cancelled", "failed");
});

test.concurrent("a `run` that outlasts the timeout of Node's fetch is sent again, and is charged once", async ({
  onTestFinished,
}) => {
  const { key, provider, input, expectJobs } = await setUp();
  const own = await new Relay({ tls: false }).start(market.url);
  onTestFinished(() => own.stop());
  const taking = provider.take();
  await provider.listed();
  // Node's own limit is 300 s. This fails in the same way, as soon as the job is running.
  const timeout = new AbortController();
  const result = clientFor(key, {
    proxyUrl: { url: `${own.url}/fal/proxy`, when: "always" },
    fetch: (url, init) =>
      loopbackFetch(url, timeout.signal.aborted ? init : { ...init, signal: timeout.signal }),
  }).run(MODEL, { input });
  const taken = await taking;
  timeout.abort(new TypeError("fetch failed", { cause: { code: "UND_ERR_HEADERS_TIMEOUT" } }));
  own.cutWaiting();
  // The job ends while the retry is on its way, when a client's next call could also be.
  await eventually(() => expect(own.requests).toHaveLength(2));
  await deliver(taken);
  expect((await result).data.video.width).toBe(320);
  await expectJobs("completed");
});

test.concurrent("a `run` whose result is lost is charged once", async () => {
  const { key, expectJobs } = await setUp();
  const input = { prompt: "a kite", size: "64x64" };
  const { data } = await clientLosingReply(key).run("capstan/test-image", { input });
  expect(data.warnings).toEqual([expect.stringContaining("retry")]);
  await expectJobs("completed");
});

test.concurrent("a submission whose reply is lost is charged once, and the same one afterwards is a new job", async () => {
  const { key, provider, input, sent, expectJobs } = await setUp();
  const fal = clientLosingReply(key);
  const { request_id: requestId, warnings } = await fal.queue.submit(MODEL, { input });
  expect([sent().length, warnings]).toEqual([2, [expect.stringContaining("retry")]]);
  await deliver(await provider.take());
  await fal.queue.result(MODEL, { requestId });
  await expect(fal.queue.cancel(MODEL, { requestId })).rejects.toThrow("already completed");
  await expectJobs("completed");

  const again = await fal.queue.submit(MODEL, { input });
  await fal.queue.cancel(MODEL, { requestId: again.request_id });
  await expectJobs("completed", "cancelled");
});

test.concurrent("with the documented middleware, a retry is one job and a repeat is another", async () => {
  const { key, input, sent, jobs, buyer } = await setUp();
  const source = /async requestMiddleware.*?\n {2}\}/s.exec(CONFIG_SNIPPET)[0];
  const fal = clientLosingReply(key, new Function(`return { ${source} }`)());
  const ids = [];
  for (const _ of [1, 2]) ids.unshift((await fal.queue.submit(MODEL, { input })).request_id);
  expect(sent()).toHaveLength(3);
  expect((await jobs()).map(({ id }) => id)).toEqual(ids);
  for (const id of ids) await buyer.generations.cancel(id);
});

test.concurrent("a file in the input is uploaded, and reaches the provider", async () => {
  const { fal, buyer, provider, input, expectJobs } = await setUp();
  await fal.queue.submit(MODEL, { input: { ...input, image_url: new File([PICTURE], "kite.png") } });
  const taken = await provider.take();
  expect(taken.job.mode).toBe("image_to_video");
  await deliver(taken);
  expect((await buyer.files.list()).data).toMatchObject([
    { filename: "kite.png", size_bytes: PICTURE.length },
  ]);
  await expectJobs("completed");
});

test.concurrent("an upload can be downloaded, serves only its owner's jobs, and must be media that fits", async () => {
  const [{ fal, buyer }, stranger] = [await setUp(), await setUp()];
  const url = await fal.storage.upload(new Blob([PICTURE]));
  expect(await bytesAt(url)).toEqual(PICTURE);
  await expect(
    stranger.fal.queue.submit(MODEL, { input: { ...stranger.input, image_url: url } }),
  ).rejects.toThrow("There is no file");
  await expect(fal.storage.upload(new Blob(["<html>"]))).rejects.toThrow("web page");
  await expect(fal.storage.upload(new Blob([PICTURE]), { lifecycle: { expiresIn: "1h" } })).rejects.toThrow(
    "retention",
  );
  const large = Object.defineProperty(new Blob([PICTURE]), "size", { value: 91 * 2 ** 20 });
  await expect(fal.storage.upload(large)).rejects.toMatchObject({
    status: 413,
    message: expect.stringContaining("64 MiB"),
  });
  await market.operator.updateOrganization(buyer.id, { storage_quota_gb: (1.5 * PICTURE.length) / 1e9 });
  await expect(fal.storage.upload(new Blob([PICTURE]))).rejects.toMatchObject({
    body: { error_type: "storage_full" },
  });
  expect((await buyer.files.list()).data).toHaveLength(1);
});

test.concurrent("an upload link takes one of several PUTs, and none after its file is deleted or its key is revoked", async () => {
  const { buyer } = await setUp();
  const customer = await buyer.customer("acme");
  const headers = { "X-Fal-Target-Url": "https://rest.fal.ai/storage/upload/initiate" };
  const initiate = async () => (await market.http("POST", "/fal/proxy", { key: customer.key, headers })).json;
  const put = async (link, body = PICTURE) => (await market.http("PUT", link.upload_url, { body })).status;
  const [used, unused] = [await initiate(), await initiate()];

  expect((await Promise.all([put(used), put(used), put(used)])).sort()).toEqual([200, 410, 410]);
  expect(await put(used, makeImage(8, 8, "blue"))).toBe(410);
  expect(await bytesAt(used.file_url)).toEqual(PICTURE);
  const [file] = (await customer.files.list()).data;
  await customer.files.delete(file.id);
  expect(await put(used)).toBe(410);
  await buyer.master.keys.revoke(customer.keyId);
  expect(await put(unused)).toBe(401);
});

test.concurrent("webhooks have fal's format, and verify as documented only for their own organization", async ({
  onTestFinished,
}) => {
  const [{ fal, buyer, provider, input }, receiver] = [await setUp(), await openReceiver()];
  onTestFinished(receiver.down);
  const { request_id } = await fal.queue.submit(MODEL, { input, webhookUrl: `${receiver.url}?a=1&b=2` });
  await deliver(await provider.take());
  await fal.queue.submit(MODEL, { input: { ...input, seed: 2 }, webhookUrl: receiver.url });
  await (await provider.take()).lease.result({
    status: "failed",
    error: { fault: "input", message: "No kites." },
  });
  await eventually(() => expect(receiver.requests).toHaveLength(2));

  const [done, failed] = ["OK", "ERROR"].map((status) =>
    receiver.requests.find(({ event }) => event.status === status),
  );
  expect(done.event).toMatchObject({ request_id, gateway_request_id: request_id, error: null });
  expect(await bytesAt(done.event.payload.video.url)).toHaveLength(done.event.payload.video.file_size);
  expect(failed.event).toMatchObject({
    error: expect.stringContaining("No kites."),
    payload: { error_type: "invalid_input" },
  });
  expect(verifies(done, (await buyer.master.webhooks.secret()).secret)).toBe(true);

  const checks = [
    [done.headers, done.body, buyer.id],
    [failed.headers, failed.body, buyer.id],
    [done.headers, failed.body, buyer.id],
    [done.headers, done.body, provider.id],
  ];
  const code = `${VERIFY_SNIPPET}\nfor (const check of ${JSON.stringify(checks)}) console.log(await isFromCapstan(...check));`;
  expect((await runNode(code, { CAPSTAN_URL: market.url })).split("\n")).toEqual([
    "true",
    "true",
    "false",
    "false",
  ]);
});

test.concurrent("refusals name their cause, are not retried, and cost nothing", async () => {
  const { fal, buyer, input, sent, expectJobs } = await setUp();
  const refusal = (options, model = MODEL) => fal.queue.submit(model, options).catch((error) => error);
  const limited = await buyer.customer("acme", {
    limits: [{ metric: "video_seconds", window: "day", max: 0.5 }],
  });
  const [misspelt, invalid, missing, storage, unserved, stream, limit, stranger] = await Promise.all([
    refusal({ input: { ...input, hat_size: 1 } }),
    refusal({ input: { ...input, num_inference_steps: -1 } }),
    refusal({ input }, "fal-ai/fast-sdxl"),
    refusal({ input, storageSettings: { expiresIn: "1h" } }),
    fal.run(MODEL, { input }).catch((error) => error),
    fal
      .stream(MODEL, { input })
      .then((events) => events.done())
      .catch((error) => error),
    clientFor(limited.key)
      .run(MODEL, { input })
      .catch((error) => error),
    clientFor("nonsense")
      .run(MODEL, { input })
      .catch((error) => error),
  ]);
  expect(misspelt).toBeInstanceOf(ValidationError);
  expect(misspelt.message).toContain("`hat_size` is not a known field");
  expect(invalid.getFieldErrors("num_inference_steps")).toHaveLength(1);
  expect(missing).toMatchObject({ status: 404, message: expect.stringContaining("fal-ai/fast-sdxl") });
  expect(storage.message).toContain("`storageSettings`");
  expect(unserved).toMatchObject({ status: 424, message: expect.stringContaining("Nothing was charged") });
  expect(stream.message).toContain("no partial results");
  expect(limit).toMatchObject({ status: 403, body: { error_type: "usage_limit_exceeded" } });
  expect(stranger).toMatchObject({ status: 401, message: expect.stringContaining("not a key") });
  expect(sent()).toHaveLength(6);
  await expectJobs("cancelled");
});

test("a request that is alone in the queue has the position 0", async () => {
  const { fal, input } = await setUp();
  const { queue_position, request_id: requestId } = await fal.queue.submit(MODEL, { input });
  await fal.queue.cancel(MODEL, { requestId });
  expect(queue_position).toBe(0);
});

// This job has no routing, so it runs alone, when no other test's provider can take it.
test("the JavaScript snippet in docs/clients/fal.md runs", async () => {
  const { key, expectJobs } = await setUp();
  const env = { CAPSTAN_URL: relay.url, CAPSTAN_API_KEY: key };
  expect(await runNode(CONFIG_SNIPPET, env)).toMatch(/\.mp4\?/);
  await expectJobs("completed");
});
