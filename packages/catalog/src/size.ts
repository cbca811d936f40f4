import { RESOLUTIONS, type VideoInput } from "@capstan/protocol";
import type { ModelSpec } from "./spec.ts";

export interface Size {
  width: number;
  height: number;
}

const DEFAULT_RESOLUTION = "720p";
/** A phone's 4K clip should not quietly cost nine times what 720p does. */
const MAX_INHERITED_RESOLUTION = "1080p";
const DEFAULT_SHAPE: Size = { width: 16, height: 9 };

export const formatSize = ({ width, height }: Size): string => `${width}x${height}`;

function parsePair(text: string, separator: string): Size {
  const [width = 1, height = 1] = text.split(separator).map(Number);
  return { width, height };
}

// H.264 in 4:2:0, which is what players accept, has no odd sides.
const nearestEven = (side: number): number => 2 * Math.round(side / 2);
const evenBelow = (side: number): number => 2 * Math.floor(side / 2 + 1e-9);

/** The size that the input asks for, whether or not a model can render it. A source video beats an image. */
export function requestedSize(input: VideoInput, { image, video }: { image?: Size; video?: Size }): Size {
  if (input.size !== undefined) return parsePair(input.size, "x");
  const shape =
    input.aspect_ratio === undefined ? (video ?? image ?? DEFAULT_SHAPE) : parsePair(input.aspect_ratio, ":");
  const sourceSide = video && Math.min(video.width, video.height, RESOLUTIONS[MAX_INHERITED_RESOLUTION]);
  const shortSide = input.resolution
    ? RESOLUTIONS[input.resolution]
    : (sourceSide ?? RESOLUTIONS[DEFAULT_RESOLUTION]);
  const scale = shortSide / Math.min(shape.width, shape.height);
  return { width: nearestEven(shape.width * scale), height: nearestEven(shape.height * scale) };
}

/** The nearest size within a model's bounds, keeping the shape where the bounds allow. */
export function nearestSize(wanted: Size, { minSide, maxSide, maxPixels }: ModelSpec["size"]): Size {
  const width = nearestEven(wanted.width);
  const height = nearestEven(wanted.height);
  const grow = Math.max(1, minSide / Math.min(width, height));
  const room = Math.min(maxSide / Math.max(width, height), Math.sqrt(maxPixels / (width * height)));
  const scaled = (side: number) => Math.max(minSide, evenBelow(side * Math.min(grow, room)));
  return { width: scaled(width), height: scaled(height) };
}
