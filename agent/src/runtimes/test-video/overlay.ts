import { readFile } from "node:fs/promises";
import { createCanvas, loadImage, type SKRSContext2D } from "@napi-rs/canvas";
import { RenderError, type RenderJob } from "../../runtime.ts";
import { drawCaption } from "./caption.ts";

/** The share of the frame's height where the moving pattern shows below an input image. */
const PATTERN_STRIP = 0.1;

async function drawImage(context: SKRSContext2D, path: string, width: number, height: number): Promise<void> {
  const image = await loadImage(await readFile(path)).catch(() => {
    throw new RenderError("input", "The image could not be decoded.");
  });
  const scale = Math.max(width / image.width, height / image.height);
  const [coverWidth, coverHeight] = [image.width * scale, image.height * scale];
  context.drawImage(image, (width - coverWidth) / 2, (height - coverHeight) / 2, coverWidth, coverHeight);
  context.clearRect(0, height * (1 - PATTERN_STRIP), width, height);
}

/** A PNG of the input image and the prompt. Drawing them here keeps the buyer's text and bytes away from ffmpeg. */
export async function drawOverlay({ plan, input, files }: RenderJob): Promise<Buffer> {
  const canvas = createCanvas(plan.width, plan.height);
  const context = canvas.getContext("2d");
  if (files.image) await drawImage(context, files.image, plan.width, plan.height);
  drawCaption(context, input.prompt, plan.width, plan.height);
  return canvas.encode("png");
}
