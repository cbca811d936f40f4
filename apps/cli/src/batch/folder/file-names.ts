import { extname } from "node:path";

/** File systems allow 255 bytes. This leaves room for a model, a seed, a number and an extension. */
const MAX_NAME_BYTES = 120;
/** The output's real format gives the extension, whatever the cell says. */
const MEDIA_EXTENSION = /\.(mp4|m4v|mov|webm|mkv|avi|gif|png|jpe?g|webp|tiff?|txt|json)$/i;
/** Windows takes these for devices, even with an extension. */
const DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;

/** Two names that fold to the same text are one file on macOS or Windows. */
export const foldName = (name: string): string =>
  name.normalize("NFD").toUpperCase().toLowerCase().normalize("NFC");

/**
 * Turns a cell into a name, without an extension, that is valid on Linux, macOS and Windows. The name is never a
 * path, a hidden file or a flag. It is empty if the cell has nothing usable.
 */
export function toFileName(cell: string): string {
  const plain = cell
    .toWellFormed()
    .normalize("NFC")
    .replace(/[\s\p{Cc}]+/gu, " ")
    .replace(/[\p{Cf}\p{Cn}]/gu, "")
    .trim()
    .replace(MEDIA_EXTENSION, "")
    .replace(/[<>:"/\\|?*]+/g, "-")
    .replace(/^[-.~ ]+/, "");
  const { read } = new TextEncoder().encodeInto(plain, new Uint8Array(MAX_NAME_BYTES));
  const name = plain.slice(0, read).replace(/[-. ]+$/, "");
  return DEVICE.test(name) ? `_${name}` : name;
}

/** Returns `a.mp4` if it is free, and otherwise the first that is free of `a (2).mp4`, `a (3).mp4` and so on. */
export function findFreeFile(file: string, isTaken: (file: string) => boolean): string {
  const extension = extname(file);
  let free = file;
  for (let number = 2; isTaken(free); number++)
    free = `${file.slice(0, file.length - extension.length)} (${number})${extension}`;
  return free;
}
