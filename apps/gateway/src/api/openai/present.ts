import { type OpenaiUsage, type OpenaiVideo, type Progress, toUsd } from "@capstan/protocol";
import { findExpiryMs, isEnded, isIn, type Job, type JobIn, publicStatus } from "../../jobs/job.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import { unixSeconds } from "../../platform/time.ts";

/** OpenAI's videos have no cancelled state, so a cancelled job is shown as failed. */
const STATUSES = {
  queued: "queued",
  running: "in_progress",
  completed: "completed",
  failed: "failed",
  cancelled: "failed",
} as const;

export const toVideoStatus = (job: Job): OpenaiVideo["status"] => STATUSES[publicStatus(job)];

function toVideoError(job: Job): OpenaiVideo["error"] {
  if (isIn(job, "failed")) return { code: job.state.code, message: job.state.message };
  return isIn(job, "cancelled") ? { code: "cancelled", message: "The video was cancelled." } : null;
}

/** OpenAI's replies have no such field, so it is added only when there is something to say. */
export const toWarnings = ({ order: { warnings } }: Job): { warnings?: string[] } =>
  warnings.length > 0 ? { warnings } : {};

/** Builds OpenAI's view of a video job. Returns undefined for a job of another kind. */
export function toOpenaiVideo(job: Job, progress: Progress | null): OpenaiVideo | undefined {
  const { work, model, files } = job.order;
  if (work.kind !== "video") return undefined;
  const { input, plan } = work;
  const expiresMs = findExpiryMs(job);
  const ending = isEnded(job) ? job.state : undefined;
  const source = files.find(({ name }) => name === "source_video")?.reference;
  const sourceSeconds = plan.source_frames ? (plan.source_frames - 1) / plan.fps : 0;
  return {
    id: job.id,
    object: "video",
    model,
    status: toVideoStatus(job),
    progress: isIn(job, "completed") ? 100 : Math.floor((progress?.fraction ?? 0) * 100),
    prompt: input.prompt,
    seconds: String(Number((sourceSeconds + input.duration).toFixed(2))),
    size: input.size,
    remixed_from_video_id: source?.startsWith("gen_") ? source : null,
    error: toVideoError(job),
    created_at: unixSeconds(job.createdMs),
    completed_at: ending ? unixSeconds(ending.endedMs) : null,
    expires_at: expiresMs === undefined ? null : unixSeconds(expiresMs),
    ...toWarnings(job),
  };
}

export function toOpenaiUsage({ state: { charge } }: ShownJob<JobIn<"completed">>): OpenaiUsage {
  const { input_tokens = 0, output_tokens = 0 } = charge.tokens ?? {};
  return {
    prompt_tokens: input_tokens,
    completion_tokens: output_tokens,
    total_tokens: input_tokens + output_tokens,
    cost_usd: toUsd(charge.chargeMicros),
    ...(charge.customerChargeMicros !== undefined && {
      customer_cost_usd: toUsd(charge.customerChargeMicros),
    }),
  };
}
