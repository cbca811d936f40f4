import { readFile, writeFile } from "node:fs/promises";
import { LIMITS } from "@capstan/protocol";
import decodeHeic from "heic-decode";
import type { Sharp } from "sharp";
import { RenderError } from "../failure.ts";
import { sharp } from "../image/sharp.ts";
import { type Framing, marginsOf } from "./margins.ts";

/** The libvips that ships with sharp reads a HEIC's header but has no decoder for its pixels. */
async function open(bytes: Buffer): Promise<Sharp> {
  const image = sharp(bytes, { autoOrient: true, failOn: "error", limitInputPixels: LIMITS.imagePixels });
  if ((await image.metadata()).compression !== "hevc") return image;
  const { data, width, height } = await decodeHeic({ buffer: bytes });
  return sharp(data, { raw: { width, height, channels: 4 } });
}

/**
 * Writes a buyer's image as an upright 8-bit sRGB PNG of the render size, with transparency on white. It covers
 * the part that is delivered, and the margin is its mirror image, so that cropping gives back the buyer's framing.
 */
export async function prepareImage(from: string, to: string, plan: Framing, field: string): Promise<void> {
  const bytes = await readFile(from);
  let png: Buffer;
  try {
    png = await (await open(bytes))
      .flatten({ background: "white" })
      .resize(plan.width, plan.height, { fit: "cover" })
      .extend({ ...marginsOf(plan), extendWith: "mirror" })
      .toColourspace("srgb")
      .png({ compressionLevel: 1 })
      .toBuffer();
  } catch (cause) {
    throw new RenderError("input", `The image in \`${field}\` could not be decoded.`, { cause });
  }
  await writeFile(to, png);
}
