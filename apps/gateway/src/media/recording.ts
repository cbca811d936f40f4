import { FLAC, type Input, MATROSKA, MP3, MP4, OGG, QTFF, WAVE, WEBM } from "mediabunny";
import { examine, isWhole, type ReadBytes } from "./container.ts";

const FORMATS = [MP4, QTFF, WEBM, MATROSKA, WAVE, FLAC, OGG, MP3];
/** Enough frames to average a rate that varies. */
const RATE_SAMPLE_FRAMES = 600;

export type RecordingFacts = { contentType: string; durationSeconds: number } & (
  | { type: "video"; width: number; height: number; fps: number; hasAudio: boolean }
  | { type: "audio" }
);

async function factsOf(input: Input): Promise<RecordingFacts | undefined> {
  const [video, audio] = [await input.getPrimaryVideoTrack(), await input.getPrimaryAudioTrack()];
  const track = video ?? audio;
  if (!track || !(await isWhole(track))) return undefined;
  const durationSeconds = (await track.computeDuration()) - Math.max(0, await track.getFirstTimestamp());
  const { mimeType } = await input.getFormat();
  if (!(durationSeconds > 0)) return undefined;
  if (!video) return { type: "audio", contentType: mimeType.replace(/^\w+/, "audio"), durationSeconds };

  const [width, height] = [await video.getDisplayWidth(), await video.getDisplayHeight()];
  const { averagePacketRate: fps } = await video.computePacketStats(RATE_SAMPLE_FRAMES);
  if (!(width > 0 && height > 0 && fps > 0)) return undefined;
  return {
    type: "video",
    contentType: mimeType,
    durationSeconds,
    width,
    height,
    fps,
    hasAudio: audio !== null,
  };
}

/** Reads a video or a sound from its index. A video's size is as displayed, after any rotation. */
export const inspectRecording = (read: ReadBytes, sizeBytes: number): Promise<RecordingFacts | undefined> =>
  examine({ read, sizeBytes, formats: FORMATS }, factsOf);
