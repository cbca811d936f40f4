import { type JobResult, LIMITS, type RenderPlan } from "@capstan/protocol";
import type { Verdict } from "../account/settlement.ts";
import type { KnownUpload } from "../account/uploads.ts";
import { formatBytes } from "./bytes.ts";
import { readerOf } from "./container.ts";
import { inspectImage } from "./image.ts";
import type { StoredMedia } from "./keys.ts";
import { inspectMp4, type VideoFacts } from "./mp4.ts";

const THUMBNAIL_TYPES = ["image/jpeg", "image/png", "image/webp"];
/** Muxers differ on how long the last frame lasts. */
const DURATION_TOLERANCE_FRAMES = 1.5;

type NamedOutputs = Extract<JobResult, { status: "completed" }>["outputs"];

/** How a video differs from its plan, as the end of a sentence that starts "The output". */
export function departureFrom(plan: RenderPlan, video: VideoFacts): string | undefined {
  if (video.codec !== "avc") return `is encoded as ${video.codec ?? "an unknown codec"}, not H.264`;
  if (video.width !== plan.width || video.height !== plan.height) {
    return `is ${video.width}x${video.height}, not ${plan.width}x${plan.height}`;
  }
  if (video.frames !== plan.frames) return `has ${video.frames} frames, not ${plan.frames}`;
  if (Math.abs(video.durationSeconds * plan.fps - plan.frames) > DURATION_TOLERANCE_FRAMES) {
    return `plays at ${(video.frames / video.durationSeconds).toFixed(1)} fps, not ${plan.fps}`;
  }
  return undefined;
}

async function checkThumbnail(
  bucket: R2Bucket,
  upload: KnownUpload | undefined,
): Promise<StoredMedia | undefined> {
  if (!upload || upload.sizeBytes === 0 || upload.sizeBytes > LIMITS.thumbnailBytes) return undefined;
  const image = inspectImage(await readerOf(bucket, upload)(0, upload.sizeBytes));
  if (!image || !THUMBNAIL_TYPES.includes(image.contentType)) return undefined;
  return { key: upload.key, contentType: image.contentType, sizeBytes: upload.sizeBytes };
}

/** Checks what a provider stored against the job's plan, before anyone is paid. */
export async function verifyOutputs(
  bucket: R2Bucket,
  outputs: NamedOutputs,
  { plan, uploads }: { plan: RenderPlan; uploads: KnownUpload[] },
): Promise<Verdict> {
  const invalid = (problem: string): Verdict => ({ status: "invalid_output", problem });
  const latest = (name: string) => uploads.findLast((upload) => upload.name === name);

  const [named, ...others] = outputs;
  if (!named || others.length > 0)
    return invalid(`A video job has 1 output, and the result names ${outputs.length}.`);
  const upload = latest(named.name);
  if (!upload) return invalid(`The output ${named.name} was never uploaded.`);

  const facts = await inspectMp4(readerOf(bucket, upload), upload.sizeBytes);
  if ("problem" in facts) return invalid(`The output ${facts.problem}.`);
  const departure = departureFrom(plan, facts);
  if (departure) return invalid(`The output ${departure}.`);

  const thumbnail =
    named.thumbnail === undefined ? null : await checkThumbnail(bucket, latest(named.thumbnail));
  if (thumbnail === undefined) {
    return invalid(
      `The thumbnail must be an uploaded JPEG, PNG or WebP of up to ${formatBytes(LIMITS.thumbnailBytes)}.`,
    );
  }
  const video = { key: upload.key, contentType: "video/mp4", sizeBytes: upload.sizeBytes };
  return { status: "completed", output: { video, thumbnail, hasAudio: facts.hasAudio } };
}
