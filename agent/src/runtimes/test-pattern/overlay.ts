import { createCanvas } from "@napi-rs/canvas";
import type { RenderJob } from "../../runtime.ts";
import { drawCaption } from "./caption.ts";

/** A PNG of the prompt. Drawing it here keeps the buyer's text out of ffmpeg's filters. */
export function drawOverlay({ plan, input }: RenderJob): Promise<Buffer> {
  const canvas = createCanvas(plan.width, plan.height);
  drawCaption(canvas.getContext("2d"), input.prompt, plan.width, plan.height);
  return canvas.encode("png");
}
