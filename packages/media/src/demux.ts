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

/** Opens a file with mediabunny for as long as `use` runs. */
export async function demux<Facts>(
  { read, sizeBytes }: MediaFile,
  formats: InputFormat[],
  use: (input: Input) => Promise<Facts>,
): Promise<Facts> {
  const input = new Input({ source: new CustomSource({ getSize: () => sizeBytes, read }), formats });
  try {
    return await use(input);
  } finally {
    input.dispose();
  }
}

/** Reading the last packet's bytes shows that the index points at data which is there. */
export const isWhole = async (track: InputTrack): Promise<boolean> =>
  (await new EncodedPacketSink(track).getPacket(Infinity)) !== null;
