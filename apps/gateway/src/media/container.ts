import { inBlocks, type MediaFile, type ReadBytes } from "@capstan/media";
import type { StoredMedia } from "./keys.ts";

type Located = Omit<StoredMedia, "contentType">;

/** A stored object, read by ranges. `head` is its first bytes, if they are still at hand. */
export function storedFile(bucket: R2Bucket, { key, sizeBytes }: Located, head?: Uint8Array): MediaFile {
  async function read(start: number, end: number): Promise<Uint8Array> {
    if (head && end <= head.length) return head.subarray(start, end);
    const object = await bucket.get(key, { range: { offset: start, length: end - start } });
    if (!object) throw new Error("A stored object has disappeared");
    return new Uint8Array(await object.arrayBuffer());
  }
  return { read, sizeBytes };
}

export const readerOf = (bucket: R2Bucket, located: Located): ReadBytes =>
  inBlocks(storedFile(bucket, located));
