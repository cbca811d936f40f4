import { UnknownFormatError, UnreadableError } from "@capstan/media";
import { CapstanError, LIMITS } from "@capstan/protocol";
import type { ImageFacts } from "./image.ts";
import type { RecordingFacts } from "./recording.ts";

export type MediaType = "image" | "video" | "audio";

const DESCRIPTIONS: Record<MediaType, string> = {
  image: "a JPEG, PNG, WebP, GIF, AVIF, HEIC or TIFF image",
  video: "an MP4, MOV, WebM, MKV, AVI or MPEG-TS video or an animation",
  audio: "an MP3, WAV, M4A, AAC, FLAC, Ogg, AIFF or CAF sound",
};

export const refusal = (param: string, problem: string): CapstanError =>
  new CapstanError("invalid_input", `\`${param}\` ${problem}.`, { param });

export const notA = (wanted: MediaType | undefined): string =>
  `is not ${wanted ? DESCRIPTIONS[wanted] : Object.values(DESCRIPTIONS).join(", or ")}`;

export function checkPixels<Facts extends ImageFacts | RecordingFacts>(media: Facts, param: string): Facts {
  if (media.type === "audio" || media.width * media.height <= LIMITS.imagePixels) return media;
  throw refusal(
    param,
    `is ${media.width}x${media.height}; the limit is ${LIMITS.imagePixels / 1e6} megapixels`,
  );
}

/** Waits for a file's facts, and refuses a file that is unreadable or too large. */
export async function accepted<Facts extends ImageFacts | RecordingFacts>(
  reading: Promise<Facts>,
  param: string,
  wanted?: MediaType,
): Promise<Facts> {
  try {
    return checkPixels(await reading, param);
  } catch (error) {
    if (!(error instanceof UnreadableError)) throw error;
    throw refusal(param, error instanceof UnknownFormatError ? notA(wanted) : error.message);
  }
}
