import {
  CustomSource,
  EncodedPacketSink,
  Input,
  type InputFormat,
  type InputTrack,
  Logging,
  LogLevel,
} from "mediabunny";
import type { MediaFile } from "./file.ts";

// Its warnings quote the file, which is a stranger's.
Logging.level = LogLevel.Silent;

/** Its cache is searched on every read, and is slow when it holds many small ones. The file keeps a block anyway. */
const CACHE_BYTES = { none: 1024, fileSystem: 1024 * 1024 };

/** Opens a file with mediabunny for as long as `use` runs. */
export async function demux<Facts>(
  { read, sizeBytes }: MediaFile,
  formats: InputFormat[],
  use: (input: Input) => Promise<Facts>,
  prefetchProfile: "none" | "fileSystem" = "none",
): Promise<Facts> {
  const input = new Input({
    source: new CustomSource({
      getSize: () => sizeBytes,
      read,
      prefetchProfile,
      maxCacheSize: CACHE_BYTES[prefetchProfile],
      // A read ahead can fail with nobody waiting for it. `parseWithinBounds` has noted the failure.
      handleUnhandledError: () => {},
    }),
    formats,
  });
  try {
    return await use(input);
  } finally {
    input.dispose();
  }
}

/** Reading the last packet's bytes shows that the index points at data which is there. */
export const isWhole = async (track: InputTrack): Promise<boolean> =>
  (await new EncodedPacketSink(track).getPacket(Infinity)) !== null;
