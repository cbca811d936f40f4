// An animated AVIF or HEIC is an MP4 under other names, beside a still image.
import { BOXES, bodyOf, boxAt, chunksOf, fieldsOf } from "./chunks.ts";
import { afterDates } from "./edit-lists.ts";
import { type MediaFile, textAt } from "./file.ts";
import type { Recording } from "./recording.ts";
import { readTracks } from "./tracks.ts";

const MAX_TRACKS = 8;

/** Four letters to write over those at `offset`. */
export interface Renaming {
  offset: number;
  name: string;
}

async function handlersOf(file: MediaFile): Promise<{ id: number; offset: number; type: string }[]> {
  const handlers = [];
  const movie = await boxAt(file, undefined, "moov");
  for await (const track of movie ? chunksOf(file, BOXES, movie) : []) {
    const handler = track.type === "trak" && (await boxAt(file, track, "mdia", "hdlr"));
    if (!handler) continue;
    const id = afterDates(await fieldsOf(file, await boxAt(file, track, "tkhd")));
    const type = textAt(await bodyOf(file, handler), 8);
    if (handlers.push({ id, offset: handler.start + 8, type }) === MAX_TRACKS) break;
  }
  return handlers;
}

/** What makes the file a plain MP4 with no still image, which every reader and every ffmpeg then sees alike. */
export async function renamingsToMp4(file: MediaFile): Promise<Renaming[]> {
  const still = await boxAt(file, undefined, "meta");
  const pictures = (await handlersOf(file)).filter(({ type }) => type === "pict");
  return [
    { offset: 8, name: "isom" },
    ...(still ? [{ offset: still.start - 4, name: "free" }] : []),
    ...pictures.map(({ offset }) => ({ offset, name: "vide" })),
  ];
}

function renamed(file: MediaFile, renamings: Renaming[]): MediaFile {
  async function read(start: number, end: number): Promise<Uint8Array> {
    const bytes = Uint8Array.from(await file.read(start, end));
    for (const { offset, name } of renamings)
      for (const [index, letter] of [...name].entries()) bytes[offset - start + index] = letter.charCodeAt(0);
    return bytes;
  }
  return { ...file, read };
}

export async function readHeifSequence(file: MediaFile, contentType: string): Promise<Recording> {
  const handlers = await handlersOf(file);
  if (handlers.length === 0) return { container: "heif", contentType };
  const { picture, sound } = await readTracks(renamed(file, await renamingsToMp4(file)));
  const alphaTrackId = handlers.find(({ type }) => type === "auxv")?.id;
  return {
    container: "heif",
    contentType,
    picture: picture && { ...picture, alphaTrackId, mayBeTransparent: alphaTrackId !== undefined },
    sound,
  };
}
