import type { RenderPlan } from "@capstan/protocol";
import { GRID_FRAMES } from "./video-models.ts";

/** LTX's VAE turns each square of this many pixels a side, over `GRID_FRAMES` frames, into one token. */
const TOKEN_SIDE_PIXELS = 32;

/** How much of the last clip a clip repeats, where there is room. It carries the motion and the sound on. */
export const OVERLAP_FRAMES = 2 * GRID_FRAMES + 1;

type RenderSize = Pick<RenderPlan, "render_width" | "render_height">;

/** The tokens of one latent frame. A keyframe adds as many. */
export const frameTokens = ({ render_width, render_height }: RenderSize): number =>
  Math.ceil(render_width / TOKEN_SIDE_PIXELS) * Math.ceil(render_height / TOKEN_SIDE_PIXELS);

/** The first frame is a latent frame of its own. */
export const latentFrames = (frames: number): number => Math.ceil((frames - 1) / GRID_FRAMES) + 1;

/** The size of one clip, which is what a GPU's memory depends on. */
export const latentTokens = (size: RenderSize, frames: number): number =>
  frameTokens(size) * latentFrames(frames);

/** An offer's bounds on one clip. Null or undefined is no bound. */
export interface ClipBounds {
  maxFrames?: number | null | undefined;
  maxLatentTokens?: number | null | undefined;
}

/** The longest clip on the grid within both bounds. It is below 1 when not even one frame fits. */
export function maxClipFrames({ maxFrames, maxLatentTokens }: ClipBounds, tokensPerFrame: number): number {
  const byFrames = Math.floor(((maxFrames ?? Infinity) - 1) / GRID_FRAMES);
  const byTokens = Math.floor((maxLatentTokens ?? Infinity) / tokensPerFrame) - 1;
  return Math.min(byFrames, byTokens) * GRID_FRAMES + 1;
}
