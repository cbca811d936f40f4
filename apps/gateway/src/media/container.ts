import { CustomSource, EncodedPacketSink, Input, type InputFormat, type InputTrack } from "mediabunny";
import type { StoredMedia } from "./keys.ts";

/** Each read fetches at least this much, which serves the many small reads near it. */
const READ_AHEAD_BYTES = 256 * 1024;
/** More than any real index or frame, and far less than an isolate's memory. */
const MAX_READ_BYTES = 16 * 1024 * 1024;

/** Returns the bytes from `start` up to but not including `end`. */
export type ReadBytes = (start: number, end: number) => Promise<Uint8Array>;

export function readerOf(bucket: R2Bucket, { key, sizeBytes }: Omit<StoredMedia, "contentType">): ReadBytes {
  let window = { offset: 0, bytes: new Uint8Array() };
  return async (start, end) => {
    if (start < window.offset || end > window.offset + window.bytes.length) {
      const length = Math.min(sizeBytes - start, Math.max(end - start, READ_AHEAD_BYTES));
      const object = await bucket.get(key, { range: { offset: start, length } });
      if (!object) throw new Error("A stored object has disappeared");
      window = { offset: start, bytes: new Uint8Array(await object.arrayBuffer()) };
    }
    return window.bytes.subarray(start - window.offset, end - window.offset);
  };
}

/** Undefined for a file that cannot be parsed. A failure of `read` is thrown, since it is not the file's fault. */
export async function examine<Facts>(
  file: { read: ReadBytes; sizeBytes: number; formats: InputFormat[] },
  factsOf: (input: Input) => Promise<Facts>,
): Promise<Facts | undefined> {
  let readFailure: unknown;
  const source = new CustomSource({
    getSize: () => file.sizeBytes,
    read: (start, end) => {
      if (end - start > MAX_READ_BYTES) throw new RangeError("An index or a frame is implausibly large");
      return file.read(start, end).catch((error) => {
        readFailure = error;
        throw error;
      });
    },
  });
  const input = new Input({ source, formats: file.formats });
  try {
    return await factsOf(input);
  } catch {
    if (readFailure) throw readFailure;
    return undefined;
  } finally {
    input.dispose();
  }
}

/** Reading the last packet's bytes shows that the index points at data which is there. */
export const isWhole = async (track: InputTrack): Promise<boolean> =>
  (await new EncodedPacketSink(track).getPacket(Infinity)) !== null;
