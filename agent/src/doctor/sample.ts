import { copyFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import {
  findVideoModel,
  GRID_FRAMES,
  type ImageSpec,
  modelNamed,
  planImage,
  planText,
  planVideo,
} from "@capstan/catalog";
import { parseInput, VideoInput } from "@capstan/protocol";
import type { Slot } from "../config/slot.ts";
import { ffmpeg } from "../ffmpeg.ts";
import { inJobFolder } from "../job-folder.ts";
import { produce } from "../produce.ts";
import type { Capability, RenderContext } from "../runtime.ts";
import { DEFAULT_PATIENCE } from "../supervise.ts";

/** Large enough for a real model to draw something that an owner can judge. */
const CLIP = { width: 768, height: 448, frames: 49, fps: 24 };
const PROMPT = "A red kite flies over sand dunes under a blue sky, and the wind blows.";
const PICTURE = "picture.png";

export const canTest = ({ modes }: Capability): boolean =>
  modes.some((mode) =>
    ["text_to_video", "image_to_video", "text_to_image", "chat", "embedding"].includes(mode),
  );

function inputWithin({ modes, max_pixels = Infinity, max_frames = Infinity }: Capability): VideoInput {
  const scale = Math.min(1, Math.sqrt(max_pixels / (CLIP.width * CLIP.height)));
  const size = [CLIP.width, CLIP.height].map((side) => 2 * Math.floor((side * scale) / 2)).join("x");
  const frames = GRID_FRAMES * Math.floor((Math.min(CLIP.frames, max_frames) - 1) / GRID_FRAMES);
  const image = modes.includes("text_to_video") ? undefined : "file_test";
  return parseInput(VideoInput, { prompt: PROMPT, size, duration: frames / CLIP.fps, fps: CLIP.fps, image });
}

function renderClip(slot: Slot, capability: Capability, path: string, context: RenderContext): Promise<void> {
  const { model } = capability;
  const planned = planVideo(findVideoModel(model), inputWithin(capability), { randomSeed: 0 });
  const patience = { ...DEFAULT_PATIENCE, ...slot.patience };
  return inJobFolder(async (folder) => {
    const needsImage = planned.mode === "image_to_video";
    if (needsImage) {
      const source = `testsrc2=size=${CLIP.width}x${CLIP.height}`;
      await ffmpeg(["-f", "lavfi", "-i", source, "-frames:v", "1", PICTURE], {
        folder,
        signal: context.signal,
      });
    }
    const { videoPath } = await produce(
      { id: `gen_doctor${Date.now()}`, model, ...planned },
      needsImage ? { image: join(folder, PICTURE) } : {},
      { runtime: slot.runtime, capability, patience, folder },
      context,
    );
    await copyFile(videoPath, path);
  });
}

function renderImage(
  { runtime, patience }: Slot,
  capability: Capability,
  model: ImageSpec,
  path: string,
  context: RenderContext,
): Promise<void> {
  const { work } = planImage(model, { prompt: PROMPT, size: `${CLIP.width}x${CLIP.height}` }, 1, {
    randomSeed: 0,
  });
  return inJobFolder(async (folder) => {
    const { produceImages } = await import("../image/produce.ts");
    const studio = { runtime, capability, patience: { ...DEFAULT_PATIENCE, ...patience }, folder };
    for (const image of await produceImages(
      { id: "gen_doctor", model: model.id, ...work },
      {},
      studio,
      context,
    ))
      await copyFile(image.path, path);
  });
}

async function writeText(
  { runtime }: Slot,
  { model, modes }: Capability,
  path: string,
  signal: AbortSignal,
): Promise<void> {
  const input = modes.includes("chat")
    ? { messages: [{ role: "user" as const, content: "Name a knot." }], max_tokens: 32 }
    : { input: PROMPT };
  const parts =
    runtime.runText?.({ ...planText(input, false), id: "gen_doctor", model, input }, signal) ?? [];
  await writeFile(path, JSON.stringify(await Array.fromAsync(parts), null, 2));
}

const EXTENSIONS = { video: "mp4", image: "png", text: "json" };

/** Takes a job through the agent's whole path except the gateway. Returns the result's path, which is `stem` and an extension. */
export async function makeSample(
  slot: Slot,
  capability: Capability,
  stem: string,
  context: RenderContext,
): Promise<string> {
  const model = modelNamed(capability.model);
  const path = `${stem}.${EXTENSIONS[model.kind]}`;
  if (model.kind === "video") await renderClip(slot, capability, path, context);
  else if (model.kind === "image") await renderImage(slot, capability, model, path, context);
  else await writeText(slot, capability, path, context.signal);
  return path;
}
