import { join, resolve } from "node:path";
import type { RenderPlan } from "@capstan/protocol";
import { ffmpeg } from "./ffmpeg.ts";
import { type Probe, probe } from "./probe.ts";
import { type Render, type RenderContext, RenderError, type RenderJob } from "./runtime.ts";

const VIDEO = "finished.mp4";
const THUMBNAIL = "finished.jpg";
const THUMBNAIL_SIDE = 640;
/** Visually lossless, at a fraction of the size. */
const QUALITY = ["-c:v", "libx264", "-preset", "veryfast", "-crf", "18", "-pix_fmt", "yuv420p"];

export interface Finished {
  videoPath: string;
  thumbnailPath: string;
}

const matches = (found: Probe, plan: RenderPlan): boolean =>
  found.playable &&
  found.width === plan.width &&
  found.height === plan.height &&
  found.frames === plan.frames &&
  Math.abs(found.fps - plan.fps) < 0.01;

/** Timing comes from the frame count alone, so a runtime's idea of the rate drops and repeats nothing. */
const encoding = ({ width, height, frames, fps }: RenderPlan): string[] => [
  ...["-vf", `trim=end_frame=${frames},setpts=N/${fps}/TB,crop=${width}:${height},setsar=1`],
  ...["-r", String(fps), ...QUALITY],
];

const sound = ({ frames, fps }: RenderPlan): string[] => [
  ...["-map", "0:a:0?", "-af", `atrim=end=${frames / fps}`],
  ...["-c:a", "aac", "-b:a", "192k"],
];

function thumbnailSize({ width, height }: RenderPlan): string {
  const scale = Math.min(1, THUMBNAIL_SIDE / Math.max(width, height));
  return [width, height].map((side) => Math.max(2, Math.round(side * scale))).join("x");
}

/** Turns any runtime's render into exactly what was asked for: a faststart MP4, and a thumbnail. */
export async function finish(
  render: Render,
  job: RenderJob,
  { signal, onProgress }: RenderContext,
): Promise<Finished> {
  const { plan, folder } = job;
  const path = resolve(folder, render.path);
  const found = await probe(path);
  if (found.width < plan.width || found.height < plan.height || found.frames < plan.frames) {
    const [made, wanted] = [found, plan].map(
      ({ width, height, frames }) => `${width}x${height} with ${frames} frames`,
    );
    throw new RenderError("provider", `The runtime rendered ${made}, less than the ${wanted} asked for.`);
  }

  const picture = matches(found, plan) && !render.intermediate ? ["-c:v", "copy"] : encoding(plan);
  await ffmpeg(
    [
      "-i",
      `file:${path}`,
      "-map",
      "0:v:0",
      ...picture,
      ...(job.input.audio ? sound(plan) : []),
      "-movflags",
      "+faststart",
      VIDEO,
    ],
    {
      folder,
      signal,
      onFrames: (frames) => onProgress({ fraction: frames / plan.frames, stage: "finishing" }),
    },
  );
  await ffmpeg(["-i", VIDEO, "-frames:v", "1", "-s", thumbnailSize(plan), "-q:v", "4", THUMBNAIL], {
    folder,
    signal,
  });
  return { videoPath: join(folder, VIDEO), thumbnailPath: join(folder, THUMBNAIL) };
}
