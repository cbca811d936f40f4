import { createReadStream } from "node:fs";
import { messageOf, note } from "../output.ts";

export const STDIN = "-";

const MAX_BYTES = 32 * 1024 * 1024;

const REASONS: Record<string, string> = { ENOENT: "There is no such file.", EISDIR: "It is a folder." };

export const nameOf = (path: string): string => (path === STDIN ? "stdin" : path);

async function readBytes(path: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of path === STDIN ? process.stdin : createReadStream(path)) {
    size += chunk.length;
    if (size > MAX_BYTES) throw new Error("It is over 32 MiB.");
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The one place where a user's text is read, from a file or from stdin. */
export async function readText(path: string, encoding?: string): Promise<string> {
  const { decodeText } = await import("./decode.ts");
  try {
    const { text, assumption } = decodeText(await readBytes(path), encoding);
    if (assumption) note(`warning: ${nameOf(path)}: ${assumption}`);
    return text;
  } catch (error) {
    throw new Error(`Cannot read ${nameOf(path)}. ${REASONS[Object(error).code] ?? messageOf(error)}`);
  }
}
