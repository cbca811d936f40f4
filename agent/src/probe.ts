import { FilePathSource, Input, MP4, QTFF } from "mediabunny";
import { RenderError } from "./runtime.ts";

/** The Baseline, Main and High profiles of H.264, which are 8-bit 4:2:0 and play everywhere. */
const PLAYABLE_CODEC = /^avc1\.(42|4d|64)/i;

export interface Probe {
  width: number;
  height: number;
  frames: number;
  fps: number;
  playable: boolean;
}

/** Reads a render's index, and none of its frames. */
export async function probe(path: string): Promise<Probe> {
  using input = new Input({ source: new FilePathSource(path), formats: [MP4, QTFF] });
  try {
    const track = await input.getPrimaryVideoTrack();
    if (!track) throw new Error("it has no video track");
    const { packetCount, averagePacketRate } = await track.computePacketStats();
    return {
      width: await track.getDisplayWidth(),
      height: await track.getDisplayHeight(),
      frames: packetCount,
      fps: averagePacketRate,
      playable: PLAYABLE_CODEC.test((await track.getCodecParameterString()) ?? ""),
    };
  } catch (cause) {
    throw new RenderError("provider", "The runtime's output is not a readable video.", { cause });
  }
}
