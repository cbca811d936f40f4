import { scaleMicros } from "@capstan/protocol";
import type { Size } from "./size.ts";
import type { ModelSpec } from "./spec.ts";

const UNIT_PIXELS = 1280 * 720;
const UNIT_FPS = 24;

/** Seconds of 720p at 24 fps that a video amounts to. Padding to the grid is not counted. */
export function quantityOf(
  model: ModelSpec,
  video: Size & { duration: number; fps: number; steps?: number },
): number {
  const { recipe } = model;
  const extraSteps = recipe.name === "guided" ? Math.max(1, (video.steps ?? 0) / recipe.steps.default) : 1;
  const quantity = video.duration * ((video.width * video.height) / UNIT_PIXELS) * (video.fps / UNIT_FPS);
  return Number((quantity * extraSteps).toFixed(6));
}

/** The one rounding that a job's price gets. */
export const costMicros = (priceMicros: number, quantity: number): number =>
  scaleMicros(priceMicros, quantity);
