import {
  frameTokens,
  type ImageSpec,
  maxClipFrames,
  type PlannedVideo,
  planImage,
  planVideo,
  type Size,
  type VideoSpec,
} from "@capstan/catalog";
import { parseInput, VideoInput } from "@capstan/protocol";
import type { Capability } from "../runtime.ts";

const FPS = 24;
/** Under a budget of tokens, the picture is made smaller before the clip is made shorter than this. */
const SHORT_FRAMES = 25;
const SHRINK = 0.9;

/** A job that the doctor would like to render. */
export interface Sample extends Size {
  /** For video. */
  frames: number;
  prompt: string;
  seed: number;
}

/** The factor by which a picture could grow and stay within the bounds. It is below 1 if the picture is too large. */
const headroom = (
  { width, height }: Size,
  { max_pixels = Infinity, max_side = Infinity }: Capability,
): number => Math.min(Math.sqrt(max_pixels / (width * height)), max_side / Math.max(width, height));

/** Sizes of the sample's shape, from the largest within the bounds down to the model's smallest. */
function* sizesOf({ width, height }: Size, minSide: number, capability: Capability): Generator<string> {
  for (let scale = Math.min(1, headroom({ width, height }, capability)); ; scale *= SHRINK) {
    const sides = [width, height].map((side) => Math.max(minSide, 2 * Math.floor((side * scale) / 2)));
    yield sides.join("x");
    if (Math.max(...sides) === minSide) return;
  }
}

const nothingFits = (model: string) =>
  new Error(`No job of ${model} fits within max_pixels, max_frames and max_latent_tokens. Raise them.`);

/** The sample as one clip, made shorter and then smaller until it is within the runtime's bounds. */
export function fitVideo(model: VideoSpec, capability: Capability, sample: Sample): PlannedVideo {
  const { modes, max_frames: maxFrames, max_latent_tokens: maxLatentTokens } = capability;
  const image = modes.includes("text_to_video") ? undefined : "file_test";
  const planOf = (size: string, frames: number) => {
    const input = parseInput(VideoInput, {
      prompt: sample.prompt,
      size,
      duration: (frames - 1) / FPS,
      fps: FPS,
      image,
    });
    return planVideo(model, input, { randomSeed: sample.seed });
  };

  const longest = Math.min(sample.frames, maxClipFrames({ maxFrames }, 1));
  const fitting = [...sizesOf(sample, model.size.minSide, capability)].flatMap((size) => {
    const { plan } = planOf(size, sample.frames);
    const frames = Math.min(longest, maxClipFrames({ maxLatentTokens }, frameTokens(plan)));
    return frames > 1 && headroom(plan, capability) >= 1 ? [{ size, frames }] : [];
  });
  const chosen = fitting.find(({ frames }) => frames >= Math.min(longest, SHORT_FRAMES)) ?? fitting.at(-1);
  if (!chosen) throw nothingFits(model.id);
  return planOf(chosen.size, chosen.frames);
}

export function fitImage(model: ImageSpec, capability: Capability, sample: Sample) {
  for (const size of sizesOf(sample, model.size.minSide, capability)) {
    const { work } = planImage(model, { prompt: sample.prompt, size }, 1, { randomSeed: sample.seed });
    if (headroom(work.plan, capability) >= 1) return work;
  }
  throw nothingFits(model.id);
}
