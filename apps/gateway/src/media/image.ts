import { CapstanError, LIMITS } from "@capstan/protocol";
import { imageSize } from "image-size";
import { type Allowance, checkSize, type Incoming, PieceReader } from "./bytes.ts";

/** A JPEG states its size after its EXIF, colour profile and previews, which can be long. */
const HEAD_BYTES = 2 * 1024 * 1024;

const CONTENT_TYPES = new Map([
  ["jpg", "image/jpeg"],
  ["png", "image/png"],
  ["webp", "image/webp"],
]);

/** EXIF orientations from this one up turn the picture on its side. */
const FIRST_SIDEWAYS_ORIENTATION = 5;

export interface ImageFacts {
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
    return sideways ? { contentType, width: height, height: width } : { contentType, width, height };
  } catch {
    return undefined;
  }
}

export const imageAllowance = (param: string): Allowance => ({
  maxBytes: LIMITS.imageBytes,
  what: "An image",
  param,
});

/** Checks the start of an image that was given as `param`, and returns it whole and still unread. */
export async function admitImage(
  incoming: Incoming,
  param: string,
): Promise<{ facts: ImageFacts; body: Incoming }> {
  checkSize(incoming.sizeBytes, imageAllowance(param));
  const reader = new PieceReader(incoming.stream);
  const head = await reader.read(HEAD_BYTES);
  const facts = inspectImage(head);
  if (!facts)
    throw new CapstanError("invalid_input", `\`${param}\` is not a JPEG, PNG or WebP image.`, { param });
  if (facts.width * facts.height > LIMITS.imagePixels) {
    const message = `\`${param}\` is ${facts.width}x${facts.height}; the limit is ${LIMITS.imagePixels / 1e6} megapixels.`;
    throw new CapstanError("invalid_input", message, { param });
  }
  // A stream made here has no length that R2 would recognise.
  return { facts, body: { stream: reader.rest(head), sizeBytes: null } };
}
