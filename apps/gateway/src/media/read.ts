import { CapstanError } from "@capstan/protocol";
import type { ByteRange } from "./range.ts";

/** Miniflare's R2 reads a multipart object into memory as far as it is asked to, however slow the reader is. */
const WINDOW_BYTES = 16 * 1024 * 1024;

/** A range of a stored object, or bytes to put between two ranges. */
export type Piece = ByteRange | Uint8Array;

export const erased = (): CapstanError => new CapstanError("gone", "This media was deleted or has expired.");

export const lengthOf = (pieces: Piece[]): number => pieces.reduce((total, piece) => total + piece.length, 0);

function windowsOf(piece: Piece): Piece[] {
  if (piece instanceof Uint8Array) return [piece];
  return Array.from({ length: Math.ceil(piece.length / WINDOW_BYTES) }, (_, index) => ({
    offset: piece.offset + index * WINDOW_BYTES,
    length: Math.min(WINDOW_BYTES, piece.length - index * WINDOW_BYTES),
  }));
}

/** Streams the pieces one after another. No byte passes through this Worker's own memory. */
export async function readPieces(bucket: R2Bucket, key: string, pieces: Piece[]): Promise<ReadableStream> {
  const open = async (piece: Piece): Promise<ReadableStream> => {
    if (piece instanceof Uint8Array) return new Blob([piece]).stream();
    const object = await bucket.get(key, { range: piece });
    if (!object) throw erased();
    return object.body;
  };
  const windows = pieces.flatMap(windowsOf);
  if (windows[0] && windows.length === 1) return open(windows[0]);

  const { readable, writable } = new FixedLengthStream(lengthOf(windows));
  const write = async () => {
    for (const window of windows) await (await open(window)).pipeTo(writable, { preventClose: true });
    await writable.close();
  };
  // The caller sees a failure as a body shorter than its Content-Length.
  write().catch((error) => writable.abort(error).catch(() => {}));
  return readable;
}
