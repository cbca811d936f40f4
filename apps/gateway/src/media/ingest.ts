import { CapstanError, LIMITS } from "@capstan/protocol";
import { fileTypeFromBuffer } from "file-type";
import { checkSize, type Incoming, PieceReader } from "./bytes.ts";
import { readerOf } from "./container.ts";
import { type ImageFacts, inspectImage } from "./image.ts";
import type { StoredMedia } from "./keys.ts";
import { inspectRecording, type RecordingFacts } from "./recording.ts";
import { store } from "./store.ts";

/** A JPEG states its size after its EXIF, colour profile and previews, which can be long. */
const HEAD_BYTES = 2 * 1024 * 1024;

export type MediaType = "image" | "video" | "audio";
export type KnownMedia = StoredMedia & (ImageFacts | RecordingFacts);

const DESCRIPTIONS: Record<MediaType, string> = {
  image: "a JPEG, PNG, WebP, GIF, AVIF or HEIC image",
  video: "an MP4, MOV or WebM video",
  audio: "an MP3, WAV, M4A, FLAC or Ogg sound",
};

const refusal = (param: string, problem: string) =>
  new CapstanError("invalid_input", `\`${param}\` ${problem}.`, { param });

const notA = (param: string, wanted: MediaType | undefined) =>
  refusal(param, `is not ${wanted ? DESCRIPTIONS[wanted] : Object.values(DESCRIPTIONS).join(", or ")}`);

/** A video's sound track will do where a sound is wanted. */
export function checkType(media: KnownMedia, wanted: MediaType, param: string): void {
  if (media.type !== wanted && !(wanted === "audio" && media.type === "video" && media.hasAudio))
    throw notA(param, wanted);
}

function checkPixels(media: ImageFacts | RecordingFacts, param: string): void {
  if (media.type === "audio" || media.width * media.height <= LIMITS.imagePixels) return;
  throw refusal(
    param,
    `is ${media.width}x${media.height}; the limit is ${LIMITS.imagePixels / 1e6} megapixels`,
  );
}

/**
 * Stores media that was given as `param`, and recognises it by its bytes, whatever it was labelled as.
 * What is plainly unusable is refused from its first bytes. After a later refusal, the caller erases `key`.
 */
export async function ingest(
  bucket: R2Bucket,
  key: string,
  incoming: Incoming,
  param: string,
  wanted?: MediaType,
): Promise<KnownMedia> {
  const anyInput = { maxBytes: LIMITS.uploadBytes, what: "An input", param };
  checkSize(incoming.sizeBytes, anyInput);
  const reader = new PieceReader(incoming.stream);
  const head = await reader.read(HEAD_BYTES);
  // A stream made here has no length that R2 would recognise.
  const body = { stream: reader.rest(head), sizeBytes: null };

  const image = inspectImage(head);
  if (image) {
    if (wanted && wanted !== "image") throw notA(param, wanted);
    const allowance = { maxBytes: LIMITS.imageBytes, what: "An image", param };
    checkSize(incoming.sizeBytes, allowance);
    checkPixels(image, param);
    return { ...image, key, sizeBytes: (await store(bucket, key, body, allowance)).size };
  }

  const sniffed = await fileTypeFromBuffer(head).catch(() => undefined);
  if (wanted === "image" || !/^(video|audio)\/|\/ogg$/.test(sniffed?.mime ?? "")) throw notA(param, wanted);
  const { size: sizeBytes } = await store(bucket, key, body, anyInput);
  const recording = await inspectRecording(readerOf(bucket, { key, sizeBytes }), sizeBytes);
  if (!recording)
    throw refusal(param, `is damaged or cut short, or is not ${DESCRIPTIONS.video} or ${DESCRIPTIONS.audio}`);
  checkPixels(recording, param);
  return { ...recording, key, sizeBytes };
}
