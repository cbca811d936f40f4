import type { ImageContent } from "@modelcontextprotocol/server";
import type { Output } from "../../jobs/job.ts";
import type { StoredMedia } from "../../jobs/order.ts";
import { logFailure } from "../../platform/log.ts";

const BASE64_CHARACTERS_PER_BYTE = 4 / 3;

async function readImage(bucket: R2Bucket, { key, contentType }: StoredMedia): Promise<ImageContent[]> {
  try {
    const bytes = await (await bucket.get(key))?.bytes();
    return bytes ? [{ type: "image", data: bytes.toBase64(), mimeType: contentType }] : [];
  } catch (error) {
    // The result was paid for, and its links are of use without a picture.
    logFailure("thumbnail_failed", error);
    return [];
  }
}

/** Reads the thumbnails of a job's files in order, as far as they fit in `roomCharacters`. */
export async function readThumbnails(
  bucket: R2Bucket,
  items: Output["items"],
  roomCharacters: number,
): Promise<ImageContent[]> {
  const fitting: StoredMedia[] = [];
  let totalBytes = 0;
  for (const { thumbnail } of items) {
    totalBytes += thumbnail?.sizeBytes ?? 0;
    if (!thumbnail || totalBytes * BASE64_CHARACTERS_PER_BYTE > roomCharacters) break;
    fitting.push(thumbnail);
  }
  return (await Promise.all(fitting.map((thumbnail) => readImage(bucket, thumbnail)))).flat();
}
