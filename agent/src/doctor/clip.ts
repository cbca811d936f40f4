import { copyFile } from "node:fs/promises";
import { join } from "node:path";
import { findModel, planVideo } from "@capstan/catalog";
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
  modes.includes("text_to_video") || modes.includes("image_to_video");

function inputWithin({ modes, max_pixels = Infinity, max_frames = Infinity }: Capability): VideoInput {
  const scale = Math.min(1, Math.sqrt(max_pixels / (CLIP.width * CLIP.height)));
  const size = [CLIP.width, CLIP.height].map((side) => 2 * Math.floor((side * scale) / 2)).join("x");
  const frames = 8 * Math.floor((Math.min(CLIP.frames, max_frames) - 1) / 8);
  const image = modes.includes("text_to_video") ? undefined : "file_test";
  return parseInput(VideoInput, { prompt: PROMPT, size, duration: frames / CLIP.fps, fps: CLIP.fps, image });
}

/** Takes a job through the agent's whole path except the gateway, and saves the video at `path`. */
export function renderTestClip(
  slot: Slot,
  capability: Capability,
  path: string,
  context: RenderContext,
): Promise<void> {
  const { model } = capability;
  const planned = planVideo(findModel(model), inputWithin(capability), { randomSeed: 0 });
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
