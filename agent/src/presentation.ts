// What every finished video and image carries.
import type { Size } from "@capstan/catalog";

const THUMBNAIL_SIDE = 640;

/** IPTC's term for media made by a trained model. */
export const SOURCE_TYPE = "http://cv.iptc.org/newscodes/digitalsourcetype/trainedAlgorithmicMedia";

export function thumbnailSizeOf({ width, height }: Size): Size {
  const scale = Math.min(1, THUMBNAIL_SIDE / Math.max(width, height));
  const scaled = (side: number) => Math.max(2, Math.round(side * scale));
  return { width: scaled(width), height: scaled(height) };
}
