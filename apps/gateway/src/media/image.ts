import { imageSize } from "image-size";

const CONTENT_TYPES = new Map([
  ["jpg", "image/jpeg"],
  ["png", "image/png"],
  ["webp", "image/webp"],
  ["gif", "image/gif"],
  ["avif", "image/avif"],
  ["heic", "image/heic"],
  ["heif", "image/heic"],
]);

/** EXIF orientations from this one up turn the picture on its side. */
const FIRST_SIDEWAYS_ORIENTATION = 5;

export interface ImageFacts {
  type: "image";
  contentType: string;
  /** As displayed, after any EXIF rotation. */
  width: number;
  height: number;
}

/** Recognises an image by its first bytes, whatever it was labelled as. */
export function inspectImage(head: Uint8Array): ImageFacts | undefined {
  try {
    const { type = "", width, height, orientation = 1 } = imageSize(head);
    const contentType = CONTENT_TYPES.get(type);
    if (!contentType || !(width > 0 && height > 0)) return undefined;
    const sideways = orientation >= FIRST_SIDEWAYS_ORIENTATION;
    return {
      type: "image",
      contentType,
      width: sideways ? height : width,
      height: sideways ? width : height,
    };
  } catch {
    return undefined;
  }
}
