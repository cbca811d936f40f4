import { crc32 } from "node:zlib";
import { type File, Open } from "unzipper-esm";

/** How much of a workbook may be unpacked. Its pictures are never unpacked, so they do not count. */
const MAX_UNPACKED_BYTES = 64 * 2 ** 20;

export const damaged = (): Error =>
  new Error("The workbook is damaged or incomplete. Download it or save it again.");

const tooLarge = (): Error =>
  new Error(
    `It unpacks to over ${MAX_UNPACKED_BYTES / 2 ** 20} MiB. Copy the jobs into a new workbook, or save the sheet as CSV.`,
  );

export interface Archive {
  has(path: string): boolean;
  /** Returns "" for a file that the archive lacks. */
  read(path: string): Promise<string>;
}

export async function openArchive(bytes: Buffer): Promise<Archive> {
  const directory = await Open.buffer(bytes).catch(() => Promise.reject(damaged()));
  const files = new Map(directory.files.map((file) => [file.path.replaceAll("\\", "/").toLowerCase(), file]));
  let leftBytes = MAX_UNPACKED_BYTES;

  async function unpack(file: File): Promise<string> {
    if (file.uncompressedSize > leftBytes) throw tooLarge();
    const chunks: Buffer[] = [];
    try {
      // The declared size may be false, so the bytes are counted too.
      for await (const chunk of file.stream()) {
        leftBytes -= chunk.length;
        if (leftBytes < 0) break;
        chunks.push(chunk);
      }
    } catch {
      throw damaged();
    }
    if (leftBytes < 0) throw tooLarge();
    const content = Buffer.concat(chunks);
    if (crc32(content) !== file.crc32) throw damaged();
    return new TextDecoder().decode(content);
  }

  return {
    has: (path) => files.has(path.toLowerCase()),
    async read(path) {
      const file = files.get(path.toLowerCase());
      return file ? unpack(file) : "";
    },
  };
}
