import { request } from "node:http";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { jobFor, MODEL, NOBODY, SMALL } from "../support/market.ts";
import { makeImage, makeVideo } from "../support/media/video.ts";
import { inspectMemory } from "../support/metering/isolate-memory.ts";
import { startSealedGateway } from "../support/metering/sealed-gateway.ts";
import { deliver } from "../support/selling/provider.ts";
import { printTable } from "./measure.ts";

const AT_ONCE = 12;
const UPLOAD_BYTES = 20_000_000;
/** A JSON body may have 16 MiB, which holds this much as base64. */
const INLINE_BYTES = 12_000_000;
/** A slow client takes this long to send its body, so all the uploads are under way together. */
const SLOW_MS = 12_000;
const PIECE_BYTES = 250_000;
const TEXT_OFFER = { model: "bench", modes: ["chat", "embedding"] };

type Gateway = Awaited<ReturnType<typeof startSealedGateway>>;

async function paddedVideo(sizeBytes: number) {
  const video = await makeVideo({ width: 320, height: 180, frames: 25, fps: 24 });
  const padding = Buffer.alloc(sizeBytes - video.length);
  padding.writeUInt32BE(padding.length);
  padding.write("free", 4);
  return Buffer.concat([video, padding]);
}

/** Zeros go before the PNG's last chunk, where the gateway does not look. */
function paddedImage(sizeBytes: number) {
  const image = makeImage(64, 64, "red");
  return Buffer.concat([image.subarray(0, -12), Buffer.alloc(sizeBytes - image.length), image.subarray(-12)]);
}

async function toForm(field: string, file: Buffer, values = {}) {
  const form = new FormData();
  form.set(field, new Blob([file]), "upload");
  for (const [name, value] of Object.entries(values)) form.set(name, value);
  const encoded = new Response(form);
  return { headers: Object.fromEntries(encoded.headers), body: Buffer.from(await encoded.arrayBuffer()) };
}

const toJson = (json: object) => ({ body: Buffer.from(JSON.stringify(json)) });

/** Posts a body over `spreadMs`, and resolves once the whole reply has been read. */
function post(url: string, key: string, { body, headers = {}, isSized = true }, spreadMs = 0) {
  async function* pieces() {
    for (let start = 0; start < body.length; start += PIECE_BYTES) {
      yield body.subarray(start, start + PIECE_BYTES);
      if (spreadMs > 0) await setTimeout((spreadMs * PIECE_BYTES) / body.length);
    }
  }
  const length = isSized && { "Content-Length": body.length };
  return new Promise((resolve, reject) => {
    const options = {
      method: "POST",
      agent: false,
      headers: { ...headers, ...length, Authorization: `Bearer ${key}` },
    };
    const sending = request(url, options, async (response) => {
      const reply = await text(response);
      if (response.statusCode < 300) resolve(reply.length);
      else reject(new Error(`${url} answered ${response.statusCode}: ${reply.slice(0, 300)}`));
    });
    Readable.from(pieces()).pipe(sending.on("error", reject));
  });
}

const atOnce = (work: (index: number) => Promise<unknown>) =>
  Promise.all(Array.from({ length: AT_ONCE }, (_, index) => work(index)));

const uploading =
  (path: string, build: () => Promise<object> | object, spreadMs = SLOW_MS) =>
  async (gateway: Gateway) => {
    const [{ secrets }, upload] = [await gateway.organization(), await build()];
    return atOnce(() => post(gateway.url + path, secrets.inference, upload, spreadMs));
  };

/** A provider takes all the jobs, and then gives them all the same output at once. */
const answering =
  (path: string, offer: object, build: () => [request: object, output: Buffer]) =>
  async (gateway: Gateway) => {
    const [buyer, provider, [json, output]] = [
      await gateway.organization(1000),
      await gateway.provider(),
      build(),
    ];
    await gateway.operator.setStanding(provider.id, { standing: "trusted" });
    await provider.poll({ offer, wait: 0 });
    const upload = toJson({ model: offer.model, ...json });
    const serve = async () => {
      const taken = await atOnce((slot) => provider.take({ offer, slot }));
      await Promise.all(taken.map(({ lease }) => lease.upload("output", new Blob([output]))));
      await Promise.all(
        taken.map(({ lease }) => lease.result({ status: "completed", outputs: [{ name: "output" }] })),
      );
    };
    return Promise.all([serve(), atOnce(() => post(gateway.url + path, buyer.secrets.inference, upload))]);
  };

function embeddings(): [object, Buffer] {
  const embedding = Array.from({ length: 1024 }, (_, index) => Math.fround(Math.sin(index)));
  const data = Array.from({ length: 680 }, (_, index) => ({ object: "embedding", index, embedding }));
  return [{ input: data.map(() => "a") }, toJson({ data }).body];
}

const dataUri = () => `data:image/png;base64,${paddedImage(INLINE_BYTES).toString("base64")}`;
const raw = async () => ({ body: await paddedVideo(UPLOAD_BYTES) });
const form = async () => toForm("file", await paddedVideo(UPLOAD_BYTES));

const CASES = {
  "20 MB uploads, slowly": uploading("/v1/files", raw),
  "20 MB uploads, at full speed": uploading("/v1/files", raw, 0),
  "20 MB uploads with no length": uploading("/v1/files", async () => ({ ...(await raw()), isSized: false })),
  "20 MB forms, slowly": uploading("/v1/files", form),
  "20 MB forms, at full speed": uploading("/v1/files", form, 0),
  "20 MB forms to Replicate's route": uploading("/replicate/v1/files", async () =>
    toForm("content", await paddedVideo(UPLOAD_BYTES)),
  ),
  "20 MB forms that start a video": uploading("/v1/videos", () =>
    toForm("input_reference", paddedImage(UPLOAD_BYTES), { model: MODEL, prompt: "a kite" }),
  ),
  "16 MB generations that wait": uploading(
    "/v1/generations",
    () => toJson(jobFor(NOBODY, { input: { ...SMALL, image: dataUri() }, wait: 10 })),
    0,
  ),
  "16 MB runs of fal's that wait": async (gateway: Gateway) => {
    const [{ secrets }, provider] = [await gateway.organization(), await gateway.provider()];
    await gateway.operator.setStanding(provider.id, { standing: "trusted" });
    await provider.poll({ wait: 0 });
    const image_url = dataUri();
    const headers = { "X-Fal-Target-Url": `https://fal.run/${MODEL}` };
    const run = (seed: number) =>
      post(`${gateway.url}/fal/proxy`, secrets.inference, {
        ...toJson({ ...SMALL, image_url, seed }),
        headers,
      });
    const serve = async () => {
      for (const taken of await atOnce((slot) => provider.take({ slot }))) await deliver(taken);
    };
    return Promise.all([serve(), atOnce(run)]);
  },
  "16 MB chats that wait": answering("/v1/chat/completions", TEXT_OFFER, () => [
    { messages: [{ role: "user", content: [{ type: "image_url", image_url: { url: dataUri() } }] }] },
    toJson({ choices: [{ message: { content: "Red." } }] }).body,
  ]),
  "14 MB replies of embeddings": answering("/v1/embeddings", TEXT_OFFER, embeddings),
  "20 MB images as base64": answering("/v1/images/generations", { model: "capstan/test-image" }, () => [
    { prompt: "red", size: "64x64", output_format: "png", response_format: "b64_json" },
    paddedImage(UPLOAD_BYTES),
  ]),
};

/** Each case has a gateway of its own. Set `MEMORY_CASE` to a part of a name to run fewer. */
export async function benchMemory() {
  const rows = {};
  for (const [name, run] of Object.entries(CASES)) {
    if (!name.includes(process.env.MEMORY_CASE ?? "")) continue;
    const gateway = await startSealedGateway(undefined, { inspectable: true });
    try {
      using memory = await inspectMemory(gateway.miniflare);
      await gateway.organization();
      const restBytes = await memory.liveBytes();
      const peakBytes = await memory.peakBytes(run(gateway));
      rows[name] =
        `${(peakBytes / 1e6).toFixed(0)} MB, ${(peakBytes / restBytes).toFixed(1)} x ${(restBytes / 1e6).toFixed(0)} MB at rest`;
    } finally {
      await gateway.stop();
    }
  }
  printTable(`The isolate's live memory at its peak, with ${AT_ONCE} at once`, rows);
}
