import { RESOLUTIONS, type VideoInput } from "@capstan/protocol";
import type { SizeBounds } from "./spec.ts";

export interface Size {
  width: number;
  height: number;
}

/** A phone's 4K clip should not quietly cost nine times what 720p does. */
const MAX_INHERITED_RESOLUTION = "1080p";

/** What a kind of picture is like when the request does not say. Its sides are multiples of `step`. */
export interface Canvas {
  shape: Size;
  shortSide: number;
  step: number;
}

/** H.264 in 4:2:0, which is what players accept, has no odd sides. */
export const VIDEO_CANVAS: Canvas = {
  shape: { width: 16, height: 9 },
  shortSide: RESOLUTIONS["720p"],
  step: 2,
};
export const IMAGE_CANVAS: Canvas = { shape: { width: 1, height: 1 }, shortSide: 1024, step: 1 };

export const formatSize = ({ width, height }: Size): string => `${width}x${height}`;

function parsePair(text: string, separator: string): Size {
  const [width = 1, height = 1] = text.split(separator).map(Number);
  return { width, height };
}

const nearest = (side: number, step: number): number => step * Math.round(side / step);
const below = (side: number, step: number): number => step * Math.floor(side / step + 1e-9);

/** The size that the input asks for, whether or not a model can render it. A source video beats an image. */
export function requestedSize(
  input: Pick<VideoInput, "size" | "aspect_ratio" | "resolution">,
  { image, video }: { image?: Size; video?: Size },
  canvas: Canvas,
): Size {
  if (input.size !== undefined) return parsePair(input.size, "x");
  const shape =
    input.aspect_ratio === undefined ? (video ?? image ?? canvas.shape) : parsePair(input.aspect_ratio, ":");
  const sourceSide = video && Math.min(video.width, video.height, RESOLUTIONS[MAX_INHERITED_RESOLUTION]);
  const shortSide = input.resolution ? RESOLUTIONS[input.resolution] : (sourceSide ?? canvas.shortSide);
  const scale = shortSide / Math.min(shape.width, shape.height);
  return {
    width: nearest(shape.width * scale, canvas.step),
    height: nearest(shape.height * scale, canvas.step),
  };
}

/** The nearest size within a model's bounds, keeping the shape where the bounds allow. */
export function nearestSize(
  wanted: Size,
  { minSide, maxSide, maxPixels }: SizeBounds,
  { step }: Canvas,
): Size {
  const width = nearest(wanted.width, step);
  const height = nearest(wanted.height, step);
  const grow = Math.max(1, minSide / Math.min(width, height));
  const room = Math.min(maxSide / Math.max(width, height), Math.sqrt(maxPixels / (width * height)));
  const scaled = (side: number) => Math.max(minSide, below(side * Math.min(grow, room), step));
  return { width: scaled(width), height: scaled(height) };
}
