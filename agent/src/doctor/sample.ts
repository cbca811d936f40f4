import { randomInt } from "node:crypto";
import { copyFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { type ImageSpec, modelNamed, type VideoSpec } from "@capstan/catalog";
import { MAX_SEED } from "@capstan/protocol";
import type { Slot } from "../config/slot.ts";
import { ffmpeg } from "../ffmpeg.ts";
import { inJobFolder } from "../job-folder.ts";
import { produce } from "../produce.ts";
import type { Capability, RenderContext } from "../runtime.ts";
import { DEFAULT_PATIENCE } from "../supervise.ts";
import { fitImage, fitVideo, type Sample } from "./fit.ts";
import type { Timing } from "./speed.ts";
import { askBriefly, timeText } from "./text.ts";

const PROMPT = "A red kite flies over sand dunes under a blue sky, and the wind blows.";
/** Large enough for a real model to draw something that an owner can judge. */
const CLIP: Sample = { width: 768, height: 448, frames: 49, prompt: PROMPT, seed: 0 };
/** What a buyer gets who names no size or length. */
const USUAL = {
  video: { width: 1280, height: 720, frames: 121 },
  image: { width: 1024, height: 1024, frames: 1 },
};
const PICTURE = "picture.png";
const EXTENSIONS = { video: "mp4", image: "png", text: "json" };

export const canTest = ({ modes }: Capability): boolean =>
  modes.some((mode) =>
    ["text_to_video", "image_to_video", "text_to_image", "chat", "embedding"].includes(mode),
  );

interface Trial {
  slot: Slot;
  capability: Capability;
  sample: Sample;
  folder: string;
  /** `onRendered` marks the moment at which an agent would give the runtime its next job. */
  context: RenderContext & { onRendered(): Promise<void> };
}

const studioOf = ({ slot: { runtime, patience }, capability, folder }: Trial) => ({
  runtime,
  capability,
  folder,
  patience: { ...DEFAULT_PATIENCE, ...patience },
});

async function renderClip(model: VideoSpec, trial: Trial) {
  const { capability, sample, folder, context } = trial;
  const planned = fitVideo(model, capability, sample);
  const needsImage = planned.mode === "image_to_video";
  if (needsImage) {
    const source = `testsrc2=size=${CLIP.width}x${CLIP.height}`;
    await ffmpeg(["-f", "lavfi", "-i", source, "-frames:v", "1", PICTURE], {
      folder,
      signal: context.signal,
    });
  }
  const { videoPath } = await produce(
    { id: `gen_doctor${Date.now()}`, model: model.id, ...planned },
    needsImage ? { image: join(folder, PICTURE) } : {},
    studioOf(trial),
    context,
  );
  const { duration, size, fps } = planned.input;
  const job = `${Number(duration.toFixed(2))} s of ${size} at ${fps} fps`;
  return { path: videoPath, job, quantity: planned.quantity };
}

async function renderImage(model: ImageSpec, trial: Trial) {
  const work = fitImage(model, trial.capability, trial.sample);
  const { produceImages } = await import("../image/produce.ts");
  const order = { id: "gen_doctor", model: model.id, ...work };
  const [image] = await produceImages(order, {}, studioOf(trial), trial.context);
  return { path: image?.path, job: `one image of ${work.input.size}`, quantity: 1 };
}

/** Takes a job through the agent's whole path except the gateway, and keeps the result if `savePath` is given. */
function render(
  model: VideoSpec | ImageSpec,
  { context, ...job }: Pick<Trial, "slot" | "capability" | "sample"> & { context: RenderContext },
  savePath?: string,
): Promise<Timing> {
  return inJobFolder(async (folder) => {
    const startedMs = performance.now();
    let seconds = 0;
    const onRendered = async () => {
      seconds = (performance.now() - startedMs) / 1000;
    };
    const trial = { ...job, folder, context: { ...context, onRendered } };
    const made = await (model.kind === "video" ? renderClip(model, trial) : renderImage(model, trial));
    if (savePath && made.path) await copyFile(made.path, savePath);
    return { job: made.job, seconds, quantity: made.quantity, inputQuantity: 0 };
  });
}

/** Makes something small for the owner to look at. Returns its path, which is `stem` and an extension. */
export async function makeSample(
  slot: Slot,
  capability: Capability,
  stem: string,
  context: RenderContext,
): Promise<string> {
  const model = modelNamed(capability.model);
  const path = `${stem}.${EXTENSIONS[model.kind]}`;
  if (model.kind === "text")
    await writeFile(path, JSON.stringify(await askBriefly(slot, capability, context.signal), null, 2));
  else await render(model, { slot, capability, sample: CLIP, context }, path);
  return path;
}

/** Times the usual job, or as much of it as the runtime's bounds allow. */
export function timeSample(
  slot: Slot,
  capability: Capability,
  slots: number,
  context: RenderContext,
): Promise<Timing> {
  const model = modelNamed(capability.model);
  if (model.kind === "text") return timeText(slot, capability, slots, context.signal);
  // Runtimes keep encoded prompts and whole results, and a buyer's job would find neither.
  const seed = randomInt(MAX_SEED);
  const prompt = `Fishing boat number ${seed} leaves a harbour at dawn, and gulls call above it.`;
  return render(model, { slot, capability, sample: { ...USUAL[model.kind], prompt, seed }, context });
}
