import { POOLS } from "@capstan/catalog";
import { errorDetail, type Generation, type Media, type QueueOutlook, toUsd } from "@capstan/protocol";
import type { JobView } from "../../account/generations.ts";
import { isEnded, isIn, type Job, type JobIn, publicStatus, ticketOf } from "../../account/job.ts";
import type { Env } from "../../env.ts";
import { logFailure } from "../../log.ts";
import { type Linker, linkerOf } from "../../media/links.ts";
import { queueOf } from "../../queue/stub.ts";
import { type Exchange, isoTime } from "../route.ts";

export const linkerFor = ({ request, settings }: Exchange): Linker =>
  linkerOf(settings.tokenSecret, new URL(request.url).origin, Date.now());

/** Where each waiting job stands, by job id. A queue that does not answer costs the figures, not the reply. */
async function outlooksOf(
  env: Env,
  buyer: string,
  jobs: Job[],
): Promise<Map<string, QueueOutlook | undefined>> {
  const outlooks = new Map<string, QueueOutlook | undefined>();
  for (const pool of POOLS) {
    const waiting = jobs.filter((job) => job.order.pool === pool && publicStatus(job) === "queued");
    if (waiting.length === 0) continue;
    try {
      const answers = await queueOf(env, pool).outlooks(
        waiting.map((job) => ticketOf(buyer, job, job.createdMs)),
      );
      for (const [index, job] of waiting.entries()) outlooks.set(job.id, answers[index]?.queue);
    } catch (error) {
      logFailure("outlook_failed", error, { pool });
    }
  }
  return outlooks;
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

async function generationOf(
  { job, progress }: JobView,
  queue: QueueOutlook | null,
  link: Linker,
): Promise<Generation> {
  const { order } = job;
  const ending = isEnded(job) ? job.state : undefined;
  const sale = isIn(job, "completed") ? job.state : undefined;
  const input: Generation["input"] = { ...order.input };
  for (const file of order.files)
    input[file.name] = file.reference ?? (await link(file, file.name, ending?.expiresMs));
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
    queue,
    progress,
    output: isIn(job, "completed") ? { media: [await mediaOf(job, link)] } : null,
    usage: ending
      ? { cost_usd: toUsd(sale?.chargeMicros ?? 0), quantity: sale ? order.quantity : 0, unit: order.unit }
      : null,
    max_cost_usd: toUsd(order.holdMicros),
    error: isIn(job, "failed") ? errorDetail(job.state) : null,
    attempts: job.attempts.map(({ provider, outcome, message }) => ({
      provider,
      model: order.model,
      outcome,
      message,
    })),
    created_at: isoTime(job.createdMs),
    started_at: job.startedMs === null ? null : isoTime(job.startedMs),
    completed_at: ending ? isoTime(ending.endedMs) : null,
    expires_at: ending ? isoTime(ending.expiresMs) : null,
  };
}

export async function presentAll(exchange: Exchange, buyer: string, views: JobView[]): Promise<Generation[]> {
  const jobs = views.map((view) => view.job);
  const outlooks = await outlooksOf(exchange.env, buyer, jobs);
  const link = linkerFor(exchange);
  return Promise.all(views.map((view) => generationOf(view, outlooks.get(view.job.id) ?? null, link)));
}

export async function present(exchange: Exchange, buyer: string, view: JobView): Promise<Generation> {
  const outlooks = await outlooksOf(exchange.env, buyer, [view.job]);
  return generationOf(view, outlooks.get(view.job.id) ?? null, linkerFor(exchange));
}
