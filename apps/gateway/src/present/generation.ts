import {
  errorDetail,
  type Generation,
  type InputName,
  type JobInput,
  type Media,
  type QueueOutlook,
  type ResolvedVideoInput,
  toUsd,
} from "@capstan/protocol";
import type { JobView } from "../account/generations.ts";
import { isEnded, isIn, type JobIn, publicStatus } from "../account/job.ts";
import type { Linker } from "../media/links.ts";
import { isoTime, isoTimeOrNull } from "./time.ts";

/** Puts each media reference back into the field that it came from. */
export function resolvedInputOf(
  input: JobInput,
  references: Partial<Record<InputName, string>>,
): ResolvedVideoInput {
  const { image, last_frame, source_video, source_audio } = references;
  const keyframes = input.keyframes?.map((keyframe, index) => ({
    ...keyframe,
    image: references[`keyframe_${index}`],
  }));
  return { ...input, image, last_frame, keyframes, source_video, source_audio };
}

async function mediaOf({ id, order, state }: JobIn<"completed">, link: Linker): Promise<Media> {
  const { video, thumbnail } = state.output;
  const { width, height, frames, fps } = order.plan;
  return {
    type: "video",
    url: await link(video, id, state.expiresMs),
    thumbnail_url: thumbnail && (await link(thumbnail, id, state.expiresMs)),
    format: "mp4",
    width,
    height,
    duration_seconds: Number((frames / fps).toFixed(2)),
    size_bytes: video.sizeBytes,
  };
}

export async function generationOf(
  { job, progress }: Pick<JobView, "job" | "progress">,
  queue: QueueOutlook | null,
  link: Linker,
): Promise<Generation> {
  const { order } = job;
  const ending = isEnded(job) ? job.state : undefined;
  const sale = isIn(job, "completed") ? job.state : undefined;
  const references = order.files.map(async (file) => [
    file.name,
    file.reference ?? (await link(file, file.name, ending?.expiresMs)),
  ]);
  const input = resolvedInputOf(order.input, Object.fromEntries(await Promise.all(references)));
  const isSilent = sale && order.input.audio && !sale.output.hasAudio;

  return {
    id: job.id,
    object: "generation",
    model: order.model,
    mode: order.mode,
    status: publicStatus(job),
    input,
    warnings: isSilent
      ? [...order.warnings, "The provider delivered this video without sound."]
      : order.warnings,
    metadata: order.metadata,
    customer_id: job.customer?.externalId ?? null,
    key_id: job.keyId,
    queue,
    progress,
    output: isIn(job, "completed") ? { media: [await mediaOf(job, link)] } : null,
    usage: ending
      ? { cost_usd: toUsd(sale?.chargeMicros ?? 0), quantity: sale ? order.quantity : 0, unit: order.unit }
      : null,
    max_cost_usd: toUsd(order.holdMicros),
    error: isIn(job, "failed") ? errorDetail(job.state) : null,
    report: job.report,
    attempts: job.attempts.map(({ provider, model, outcome, message }) => ({
      provider,
      model,
      outcome,
      message,
    })),
    created_at: isoTime(job.createdMs),
    started_at: isoTimeOrNull(job.startedMs),
    completed_at: isoTimeOrNull(ending?.endedMs),
    expires_at: isoTimeOrNull(ending?.expiresMs),
  };
}
