import { statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { describeContract } from "../../../test/contract.ts";
import { asking } from "../../../test/stand-ins/buyer.ts";
import { startMold } from "../../../test/stand-ins/mold.ts";
import { encode, produceWith, testFolder } from "../../../test/studio.ts";
import { probe } from "../../probe.ts";
import { inlineMedia } from "./media.ts";
import { moldRuntime } from "./runtime.ts";

const { signal } = new AbortController();
const DEV = "ltx-2.3-22b-dev:fp8";
const SMALL = "ltx-video-0.9.8-2b-distilled:bf16";
const loras = { depth: "/loras/depth.safetensors" };

async function start(setup = {}, options = {}) {
  const mold = await startMold(setup);
  return {
    mold,
    runtime: await moldRuntime.create(moldRuntime.options.parse({ url: mold.url, ...options })),
  };
}

describeContract("mold", async (behaviour) => {
  const { mold, runtime } = await start({ behaviour });
  const isStopped = () => {
    mold.finish();
    return true;
  };
  return { runtime, isStopped };
});

test("offers the downloaded catalog models, each in the modes that mold really does", async () => {
  const downloaded = [DEV, "ltx-2-19b-distilled:fp8", SMALL, "ltx-video-0.9.6:bf16", "flux-dev:q8"];
  const pose = { path: "/loras/pose.safetensors", models: ["lightricks/ltx-2-distilled"] };
  const { runtime } = await start({ downloaded }, { loras: { ...loras, pose } });
  const plain = ["text_to_video", "image_to_video", "keyframes"];
  expect(await runtime.describe(signal)).toMatchObject({
    gpu: "RTX 4090",
    capabilities: [
      {
        model: "lightricks/ltx-2.3",
        modes: [...plain, "audio_to_video"],
        warm: true,
        loras: ["depth"],
        lora_modes: ["video_to_video"],
      },
      {
        model: "lightricks/ltx-2-distilled",
        modes: [...plain, "retake", "video_to_video"],
        loras: ["depth", "pose"],
        lora_modes: ["video_to_video"],
      },
      { model: "lightricks/ltx-video-0.9.8-2b-distilled", modes: ["text_to_video"], warm: false, loras: [] },
    ],
  });
});

test("offers the largest area at which no shape renders over 1.8 megapixels", async () => {
  const { runtime } = await start();
  const [{ max_pixels }] = (await runtime.describe(signal)).capabilities;
  let smallestRefused = Infinity;
  for (let width = 64; width <= 4096; width += 2)
    for (let height = 64; height <= width; height += 2)
      if (Math.ceil(width / 64) * Math.ceil(height / 64) * 64 * 64 > 1_800_000)
        smallestRefused = Math.min(smallestRefused, width * height);
  expect(max_pixels).toBe(smallestRefused - 1);
  expect(max_pixels).toBe(1_532_419);
});

test("says what to do about a missing key or model, and waits for a server that is down", async () => {
  await expect((await start({ apiKey: "k" })).runtime.describe(signal)).rejects.toThrow("Set api_key");
  const { mold, runtime } = await start({ apiKey: "k", downloaded: [] }, { api_key: "k" });
  await expect(runtime.describe(signal)).rejects.toMatchObject({
    name: "Error",
    message: expect.stringContaining("mold pull"),
  });
  mold.setDown(true);
  await expect(runtime.describe(signal)).rejects.toMatchObject({ name: "RuntimeDownError" });
});

test("stays off the queue while mold finishes a cancelled job", async () => {
  const { runtime } = await start({ behaviour: "hang" });
  const cancel = new AbortController();
  const onProgress = () => cancel.abort(new Error("cancelled"));
  await expect(produceWith(runtime, { signal: cancel.signal, onProgress })).rejects.toThrow("cancelled");
  const error = await runtime.describe(signal).catch((thrown) => thrown);
  expect(error).toMatchObject({ name: "RuntimeDownError", message: expect.stringContaining("busy") });
});

test("tries again when mold's queue is full, with progress that rises and names no path", async () => {
  const { mold, runtime } = await start({ behaviour: "queue_full" });
  const progress = [];
  await produceWith(runtime, { onProgress: (each) => progress.push(each) });
  expect(mold.requests).toHaveLength(2);
  const steps = progress.filter(({ stage }) => stage === "denoising").map(({ fraction }) => fraction);
  expect(steps).toEqual([...new Set(steps)].sort());
  expect(steps).toHaveLength(11);
  expect(JSON.stringify(progress)).not.toContain("owner");
});

test.each([
  [
    "keyframes",
    {},
    asking.keyframes,
    {
      pipeline: "distilled",
      source_image: expect.any(String),
      strength: 1,
      keyframes: [{ frame: 8 }, { frame: 24 }],
    },
  ],
  [
    "a retake",
    {},
    asking.retake,
    { pipeline: "retake", retake_range: { start_seconds: 0.25, end_seconds: 0.75 } },
  ],
  [
    "video to video",
    {},
    () => asking.following("depth"),
    { pipeline: "ic-lora", loras: [{ path: loras.depth, scale: 0.8 }] },
  ],
  [
    "audio, on the two-stage grid",
    { downloaded: [DEV] },
    asking.audio,
    { pipeline: "a2-vid", width: 256, height: 128 },
  ],
  [
    "guidance",
    { downloaded: [DEV] },
    () => ({ input: { steps: 12, guidance: 5, negative_prompt: "blur" } }),
    { pipeline: "one-stage", width: 224, steps: 12, guidance: 5, negative_prompt: "blur", seed: 0 },
  ],
  ["LTX-Video, without LTX-2's fields", { downloaded: [SMALL] }, () => ({}), { model: SMALL, frames: 25 }],
])("renders %s", async (_, setup, ask, request) => {
  const { mold, runtime } = await start(setup, { loras });
  expect((await probe((await produceWith(runtime, await ask())).videoPath)).frames).toBe(25);
  expect(mold.requests).toMatchObject([request]);
});

test("does not deliver the placeholder that mold draws for a LoRA it cannot apply", async () => {
  const { runtime } = await start({}, { loras });
  await expect(produceWith(runtime, { input: { loras: ["depth"] } })).rejects.toMatchObject({
    fault: "provider",
    cause: expect.stringContaining("placeholder"),
  });
});

const shots = (...durations: number[]) => ({
  size: "64x64",
  duration: undefined,
  segments: durations.map((duration, index) => ({ prompt: `shot ${index}`, duration })),
});

test("renders a silent long video as one chain, whose stages add up to the plan", async () => {
  const { mold, runtime } = await start();
  const { input, files } = await asking.image();
  const { videoPath } = await produceWith(runtime, {
    input: { ...input, ...shots(4, 5), audio: false },
    files,
  });
  expect((await probe(videoPath)).frames).toBe(217);
  expect(mold.requests.map(({ stages }) => stages)).toEqual([
    [
      { prompt: "shot 0", frames: 97, transition: "smooth", source_image: expect.any(String) },
      { prompt: "shot 1", frames: 73, transition: "smooth" },
      { prompt: "shot 1", frames: 81, transition: "smooth" },
    ],
  ]);
});

test.each([
  ["has sound", {}, shots(1, 1)],
  ["is for a guided model", { downloaded: [DEV] }, { ...shots(1, 1), audio: false }],
  ["starts with less than a tail", {}, { ...shots(0.3, 1), audio: false }],
  ["goes to a build without chains", { hasChains: false }, { ...shots(1, 1), audio: false }],
])("renders clip by clip a long video that %s", async (_, setup, input) => {
  const { mold, runtime } = await start(setup);
  await produceWith(runtime, { input });
  expect(mold.requests.map(({ prompt }) => prompt)).toEqual(["shot 0", "shot 1"]);
});

test.each([
  ["a LoRA", { loras: [{ name: "depth", scale: 1 }] }, [25, 24]],
  ["more than 16 stages", {}, [241, 240, 240, 240, 240, 240]],
])("declines to chain %s", async (_, input, frames) => {
  const { runtime } = await start({}, { loras });
  await runtime.describe(signal);
  const job = { model: "lightricks/ltx-2.3-distilled", input: { audio: false, ...input } };
  const clips = frames.map((each) => ({ prompt: "a kite", frames: each }));
  expect(await runtime.runChain(job, clips, { signal })).toBeUndefined();
});

test("compresses media that would not fit in mold's 64 MiB request", async () => {
  const folder = testFolder();
  // Readers stop at a picture's end, and skip a `free` box that runs to the end of the file.
  const padding = Buffer.concat([Buffer.from("\0\0\0\0free"), Buffer.alloc(25 * 2 ** 20)]);
  const padded = async (name: string, frames: number) => {
    const bytes = await encode(name, "-filter_complex", "testsrc2=size=64x64", "-frames:v", String(frames));
    writeFileSync(join(folder, name), Buffer.concat([bytes, padding]));
    return join(folder, name);
  };
  const images = [{ path: await padded("image.png", 1), frame: 0, strength: 1 }];
  const sourceVideo = { path: await padded("source.mp4", 25), frames: 25 };
  const media = await inlineMedia({ images, sourceVideo, plan: { fps: 25 }, folder }, signal);
  expect(JSON.stringify(media).length).toBeLessThan(statSync(sourceVideo.path).size);
  expect(media.images[0].image.startsWith("/9j/")).toBe(true);
  writeFileSync(join(folder, "sent.mp4"), media.video, "base64");
  expect(await probe(join(folder, "sent.mp4"))).toMatchObject({ width: 64, frames: 25 });
});
