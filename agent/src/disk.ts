import { RenderError } from "./failure.ts";

/** How the C library words it, as ffmpeg and libvips quote it at the end of a line. */
const FULL_IN_WORDS = /: (No space left on device|Disk quota exceeded|Disc quota exceeded)\s*$/m;
const FULL_CODES = ["ENOSPC", "EDQUOT"];

export const saysDiskIsFull = (text: string): boolean => FULL_IN_WORDS.test(text);

export const isDiskFull = (error: unknown): boolean =>
  error instanceof Error && (FULL_CODES.includes(Object(error).code) || saysDiskIsFull(error.message));

export const diskFull = (cause: unknown): RenderError =>
  new RenderError("provider", "The provider's disk is full.", { cause });
