import { type CompletedResult, LIMITS, type RenderPlan, type VideoWork, type Work } from "@capstan/protocol";
import type { Output } from "../account/job.ts";
import type { Verdict } from "../account/settlement.ts";
import type { KnownUpload } from "../account/uploads.ts";
import { checkReply } from "../text/reply.ts";
import { formatBytes } from "./bytes.ts";
import { readerOf } from "./container.ts";
import { inspectImage } from "./image.ts";
import type { StoredMedia } from "./keys.ts";
import { inspectMp4, type VideoFacts } from "./mp4.ts";
import { imageProblem } from "./verify-image.ts";

const THUMBNAIL_TYPES = ["image/jpeg", "image/png", "image/webp"];
/** Muxers differ on how long the last frame lasts. */
const DURATION_TOLERANCE_FRAMES = 1.5;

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

async function checkVideo(
  bucket: R2Bucket,
  { key, sizeBytes }: KnownUpload,
  { plan }: VideoWork,
): Promise<Output | string> {
  const facts = await inspectMp4(readerOf(bucket, { key, sizeBytes }), sizeBytes);
  if ("problem" in facts) return facts.problem;
  const items = [{ key, sizeBytes, contentType: "video/mp4", thumbnail: null }];
  return departureFrom(plan, facts) ?? { items, hasAudio: facts.hasAudio };
}

/** An output of one file, or what is wrong with it, as the end of a sentence that starts "The output". */
async function checkFile(
  bucket: R2Bucket,
  upload: KnownUpload,
  work: Work,
  result: CompletedResult,
): Promise<Output | string> {
  if (work.kind === "video") return checkVideo(bucket, upload, work);
  if (work.kind === "text") return checkReply(bucket, upload, work, result.usage);
  const { key, sizeBytes } = upload;
  const items = [{ key, sizeBytes, contentType: `image/${work.input.output_format}`, thumbnail: null }];
  return (await imageProblem(readerOf(bucket, upload), sizeBytes, work)) ?? { items };
}

/** Checks what a provider stored against the job's plan, before anyone is paid. */
export async function verifyOutputs(
  bucket: R2Bucket,
  result: CompletedResult,
  { work, uploads }: { work: Work; uploads: KnownUpload[] },
): Promise<Verdict> {
  const invalid = (problem: string): Verdict => ({ status: "invalid_output", problem });
  const latest = (name: string) => uploads.findLast((upload) => upload.name === name);
  if (work.kind === "text" && work.plan.stream)
    return invalid("A streamed job's output goes in heartbeats, not in a file.");
  const wanted = work.kind === "image" ? work.plan.count : 1;
  const outputs = [...new Map(result.outputs.map((named) => [named.name, named])).values()];
  if (outputs.length !== wanted)
    return invalid(
      `This job has ${wanted} output${wanted > 1 ? "s" : ""}, and the result names ${outputs.length}.`,
    );

  let output: Output = { items: [] };
  for (const named of outputs) {
    const upload = latest(named.name);
    if (!upload) return invalid(`The output ${named.name} was never uploaded.`);
    const checked = await checkFile(bucket, upload, work, result);
    if (typeof checked === "string") return invalid(`The output ${checked}.`);
    const thumbnail =
      named.thumbnail === undefined ? null : await checkThumbnail(bucket, latest(named.thumbnail));
    if (thumbnail === undefined)
      return invalid(
        `The thumbnail must be an uploaded JPEG, PNG or WebP of up to ${formatBytes(LIMITS.thumbnailBytes)}.`,
      );
    output = {
      ...checked,
      items: [...output.items, ...checked.items.map((item) => ({ ...item, thumbnail }))],
    };
  }
  return { status: "completed", output };
}
