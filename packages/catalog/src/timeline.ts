import { type JobInput, LIMITS, type RenderPlan, type VideoInput, type VideoMode } from "@capstan/protocol";
import { refusal } from "./mode.ts";
import type { VideoSpec } from "./spec.ts";
import type { Warnings } from "./warnings.ts";

/** What a long shot is cut into: with its overlap, such a clip fits the 257 frames that small runtimes stop at. */
const SPLIT_FRAMES = 240;

/** The modes in which one clip can continue from another. */
export const CHAINED_MODES: readonly VideoMode[] = ["text_to_video", "image_to_video", "extend"];

// The epsilon keeps a product such as 0.32 * 25 from spilling into the next multiple.
export const roundUp = (value: number, multiple: number): number =>
  Math.ceil(value / multiple - 1e-9) * multiple;

const toMilliseconds = (seconds: number): number => Math.round(seconds * 1000) / 1000;

export interface Request {
  model: VideoSpec;
  mode: VideoMode;
  input: VideoInput & { prompt: string };
  fps: number;
  /** Of `source_video` or `source_audio`. */
  sourceSeconds: number | undefined;
}

export interface Timeline {
  input: Pick<JobInput, "duration" | "segments" | "retake">;
  plan: Pick<RenderPlan, "frames" | "source_frames" | "clips">;
}

/** The most frames that a runtime must render at once. A continuing clip repeats at least one frame of the last. */
export function longestClipFrames({ frames, clips, source_frames }: RenderPlan): number {
  if (!clips) return frames;
  return Math.max(...clips.map((clip, index) => clip.frames + (index === 0 && !source_frames ? 0 : 1)));
}

/** For a mode that is one render, and may follow a source from its start. */
function singleDuration({ model, mode, input, fps, sourceSeconds }: Request, warnings: Warnings): number {
  const clip = { ...model.duration, max: model.clipSeconds };
  if (sourceSeconds === undefined) return warnings.within("duration", input.duration, clip);

  // A source of 8k+1 frames, such as an earlier generation, then gives exactly as many.
  const sourceFrames = Math.round(sourceSeconds * fps);
  const whole = Math.max(
    clip.min,
    Math.floor(((sourceFrames - (mode === "audio_to_video" ? 0 : 1)) / fps) * 1000) / 1000,
  );
  if (whole > clip.max && mode === "retake")
    throw refusal("source_video", `may last at most ${clip.max} s for a retake`);
  if (mode === "retake") return warnings.settle("duration", input.duration ?? whole, whole);
  return warnings.within("duration", input.duration ?? whole, { ...clip, max: Math.min(clip.max, whole) });
}

function retakeOf({ input: { retake }, sourceSeconds = 0 }: Request, warnings: Warnings): JobInput["retake"] {
  if (!retake) return undefined;
  const lastSecond = toMilliseconds(sourceSeconds);
  if (retake.start >= lastSecond)
    throw refusal("retake.start", `must be within the source, which lasts ${lastSecond} s`);
  return {
    start: retake.start,
    end: warnings.settle("retake.end", retake.end, Math.min(retake.end, lastSecond)),
  };
}

function segmentsOf({ model, input }: Request, warnings: Warnings): JobInput["segments"] {
  if (!input.segments?.length) return undefined;
  return input.segments.map((segment, index) => ({
    prompt: segment.prompt ?? input.prompt,
    duration: warnings.within(`segments.${index}.duration`, segment.duration, model.duration),
  }));
}

/** Divides `frames`, a multiple of the grid, into `count` clips on the grid that differ by at most one step. */
export const equalClips = (frames: number, count: number, grid: number): number[] =>
  Array.from({ length: count }, (_, index) => Math.floor((frames / grid + index) / count) * grid);

/** A shot's new frames, as few equal clips on the grid as its length allows. */
function clipsOf(model: VideoSpec, seconds: number, fps: number): number[] {
  const frames = roundUp(seconds * fps, model.grid.frames);
  const count = seconds <= model.clipSeconds ? 1 : Math.ceil(frames / SPLIT_FRAMES);
  return equalClips(frames, count, model.grid.frames);
}

function chained(request: Request, warnings: Warnings): Timeline {
  const { model, mode, input, fps, sourceSeconds = 0 } = request;
  const segments = segmentsOf(request, warnings);
  const shots = segments?.map(({ duration }) => duration) ?? [
    warnings.within("duration", input.duration, model.duration),
  ];
  const duration = Number(shots.reduce((total, seconds) => total + seconds).toFixed(6));
  if (duration > LIMITS.durationSeconds) {
    throw refusal("segments", `add up to ${duration} s, and a video may last ${LIMITS.durationSeconds} s`);
  }
  if (segments) warnings.settle("duration", input.duration ?? duration, duration);

  const extending = mode === "extend";
  // An earlier generation of the full length is a frame or so over it.
  if (sourceSeconds > LIMITS.sourceSeconds + 1) {
    throw refusal("source_video", `may last at most ${LIMITS.sourceSeconds} s to be extended`);
  }
  const clips = shots
    .flatMap((seconds, segment) => clipsOf(model, seconds, fps).map((frames) => ({ segment, frames })))
    .map((clip, index) => (index === 0 && !extending ? { ...clip, frames: clip.frames + 1 } : clip));
  const source_frames = extending ? Math.max(1, Math.round(sourceSeconds * fps)) : 0;
  const frames = clips.reduce((total, clip) => total + clip.frames, source_frames);
  return {
    input: { duration, ...(segments && { segments }) },
    plan: {
      frames,
      ...(extending && { source_frames }),
      ...((extending || segments || clips.length > 1) && { clips }),
    },
  };
}

/** How long the video is, and which renders it is made of. */
export function timelineOf(request: Request, warnings: Warnings): Timeline {
  const { model, mode, fps } = request;
  let timeline: Timeline;
  if (CHAINED_MODES.includes(mode)) {
    timeline = chained(request, warnings);
  } else {
    const [duration, retake] = [singleDuration(request, warnings), retakeOf(request, warnings)];
    timeline = {
      input: { duration, ...(retake && { retake }) },
      plan: { frames: roundUp(duration * fps, model.grid.frames) + 1 },
    };
  }

  const { frames, source_frames = 1 } = timeline.plan;
  if (frames - source_frames - timeline.input.duration * fps > 0.1) {
    warnings.add(
      `duration ${timeline.input.duration} is off this model's frame grid; the video lasts ` +
        `${(frames / fps).toFixed(2)} s, and only the duration asked for is charged.`,
    );
  }
  return timeline;
}
