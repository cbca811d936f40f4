export { shownSecondsOf } from "./animations.ts";
export { type ColourSpace, isHdr, isSrgb, SRGB, taggedColourOf, type VideoColour } from "./colour.ts";
export { demux, isWhole } from "./demux.ts";
export {
  fileOf,
  inBlocks,
  type MediaFile,
  parseWithinBounds,
  type ReadBytes,
  UnknownFormatError,
  UnreadableError,
  viewOf,
} from "./file.ts";
export { heifTypeOf, readHeifImage } from "./heif.ts";
export { renamingsToMp4 } from "./heif-sequence.ts";
export { readImageColour } from "./image-colour.ts";
export { readRecording } from "./read.ts";
export { type Container, extentOf, type Picture, type Recording, type Track } from "./recording.ts";
export { readTiffTags, readWebpOrientation } from "./tiff.ts";
