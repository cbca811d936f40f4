import { createReadStream } from "node:fs";
import { basename } from "node:path";
import { UsageError } from "../terminal/exit.ts";
import { errorMessage, printNote } from "../terminal/print.ts";
import { exists, findPath, suggestPath } from "./paths.ts";

export const STDIN = "-";

const MAX_BYTES = 32 * 1024 * 1024;

const REASONS: Record<string, string> = { EACCES: "You do not have permission.", EISDIR: "It is a folder." };

export const describeSource = (path: string): string => (path === STDIN ? "stdin" : path);

export async function readBytes(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of path === STDIN ? process.stdin : createReadStream(path)) {
    size += chunk.length;
    if (size > MAX_BYTES)
      throw new Error("It is over 32 MiB. If it is a workbook with pictures, save the sheet as CSV.");
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Returns the path of the file or folder that the user named, or `STDIN`. */
export function findSource(typed: string): string {
  const path = typed === STDIN ? STDIN : findPath(typed, ".", exists);
  if (!path) throw new Error(`There is no such file.${suggestPath(typed, ".")}`);
  return path;
}

/** Runs `read`, and names the source in any error that it throws. */
export async function whileReading<Result>(source: string, read: () => Promise<Result>): Promise<Result> {
  try {
    return await read();
  } catch (error) {
    const message = `Cannot read ${describeSource(source)}. ${REASONS[Object(error).code] ?? errorMessage(error)}`;
    throw error instanceof UsageError ? new UsageError(message) : new Error(message);
  }
}

/** Decodes a source's bytes, and warns if that took a guess. */
export async function decodeSource(path: string, bytes: Buffer, encoding?: string): Promise<string> {
  const { text, assumption } = (await import("./decode.ts")).decodeText(bytes, encoding);
  if (assumption) printNote(`warning: ${path === STDIN ? "stdin" : basename(path)}: ${assumption}`);
  return text;
}

/** Reads a user's text from a file or from stdin. */
export const readText = (typed: string, encoding?: string): Promise<string> =>
  whileReading(typed, async () => decodeSource(typed, await readBytes(findSource(typed)), encoding));
