import {
  type DeliveryWithEvent,
  errorDetail,
  type Generation,
  type QueueEstimate,
  toUsd,
} from "@capstan/protocol";
import type { JobView } from "../../account/jobs/buyer.ts";
import { inspectionsOf } from "../../jobs/inspection.ts";
import {
  attemptsOn,
  findCharge,
  findExpiryMs,
  isEnded,
  isIn,
  isKept,
  type Job,
  type JobIn,
  publicStatus,
  totalBytes,
} from "../../jobs/job.ts";
import { customerChargeMicros, customerHoldMicros } from "../../jobs/resale.ts";
import { type ShownJob, showJob, type Viewer } from "../../jobs/shown.ts";
import { kindModule } from "../../kinds/index.ts";
import { createLinker, type Linker } from "../../media/links.ts";
import type { Env, Settings } from "../../platform/env.ts";
import { logFailure } from "../../platform/log.ts";
import { isoTime, isoTimeOrNull } from "../../platform/time.ts";
import { buildTicket } from "../../queue/ticket.ts";
import { currentQueueMap } from "../../queue-map/cache.ts";
import { findQueue } from "../../queue-map/map.ts";
import { queueStub } from "../../stubs.ts";
import type { StoredEvent } from "../../webhooks/notice.ts";
import { reserveMemory } from "../http/buffering.ts";
import { type RequestContext, requestOrigin } from "../http/route.ts";
import { withMovedText } from "./moved-text.ts";

/** Returns a function that makes signed media links on the origin at which this request arrived. */
export const requestLinker = ({ request, settings }: RequestContext): Linker =>
  createLinker(settings.tokenSecret, requestOrigin(request), Date.now());

/**
 * Returns the queue's estimate for each waiting job, by job id. If a queue does not answer, its jobs get no
 * estimate and the request still succeeds.
 */
async function readEstimates(
  env: Env,
  buyer: string,
  jobs: ShownJob[],
): Promise<Map<string, QueueEstimate | undefined>> {
  const estimates = new Map<string, QueueEstimate | undefined>();
  const queued = jobs.filter((job) => publicStatus(job) === "queued");
  if (queued.length === 0) return estimates;
  const map = await currentQueueMap(env);
  for (const [queue, waiting] of Map.groupBy(queued, ({ order }) => findQueue(map, order))) {
    try {
      const answers = await queueStub(env, queue).outlooks(
        waiting.map((job) => buildTicket(buyer, job, job.createdMs)),
      );
      for (const [index, job] of waiting.entries()) estimates.set(job.id, answers[index]?.queue);
    } catch (error) {
      logFailure("outlook_failed", error, { queue });
    }
  }
  return estimates;
}

/** Builds a job's generation. It does not ask the job's queue for an estimate. */
export const presentView = async (
  context: RequestContext,
  { job, progress }: Pick<JobView, "job" | "progress">,
  queue: QueueEstimate | null = null,
): Promise<Generation> =>
  toGeneration(
    { job: { ...job, ...(await withMovedText(context.env.MEDIA, job)) }, progress },
    queue,
    requestLinker(context),
  );

export async function presentJobs(
  context: RequestContext,
  buyer: string,
  views: JobView[],
): Promise<Generation[]> {
  const jobs = views.map((view) => view.job);
  const estimates = await readEstimates(context.env, buyer, jobs);
  await reserveMemory(context.request, totalBytes(jobs.map(({ movedText }) => movedText)));
  return Promise.all(views.map((view) => presentView(context, view, estimates.get(view.job.id))));
}

export async function presentJob(context: RequestContext, buyer: string, view: JobView): Promise<Generation> {
  const estimates = await readEstimates(context.env, buyer, [view.job]);
  return presentView(context, view, estimates.get(view.job.id));
}

async function presentOutput(job: JobIn<"completed">, link: Linker): Promise<Generation["output"]> {
  const [{ id, order, state }, expiresMs] = [job, findExpiryMs(job)];
  const { items, text } = state.output;
  const media = items.map(async (item, index) => {
    const name = items.length > 1 ? `${id}-${index + 1}` : id;
    return {
      ...kindModule(order.work).presentMedia(order.work),
      url: await link(item, name, expiresMs),
      thumbnail_url: item.thumbnail && (await link(item.thumbnail, name, expiresMs)),
      size_bytes: item.sizeBytes,
    };
  });
  return { media: await Promise.all(media), text };
}

/** Returns how many clips the running or completed attempt renders the job in. */
function renderedClips(job: Job): number | null {
  if (!isIn(job, "running", "completed")) return null;
  const { work, model } = job.order;
  const attempt = attemptsOn(job, model).find(({ outcome }) => outcome === job.state.status);
  return attempt?.clips ?? kindModule(work).clipCount(work);
}

/** Builds a generation, which is the public API's view of a job. */
async function toGeneration(
  { job, progress }: Pick<JobView, "job" | "progress">,
  queue: QueueEstimate | null,
  link: Linker,
): Promise<Generation> {
  const { order } = job;
  const ending = isEnded(job) ? job.state : undefined;
  const { work } = order;
  const kind = kindModule(work);
  const charge = findCharge(job);
  const isResold = order.customerHoldMicros !== undefined;
  const references = order.files.map(async (file) => [
    file.name,
    file.reference ?? (await link(file, file.name, findExpiryMs(job))),
  ]);
  const input = kind.presentInput(work, Object.fromEntries(await Promise.all(references)));
  const outputWarnings = isIn(job, "completed") ? kind.outputWarnings(work, job.state.output) : [];

  return {
    id: job.id,
    object: "generation",
    model: order.model,
    kind: work.kind,
    mode: work.mode,
    status: publicStatus(job),
    input,
    warnings: [...order.warnings, ...outputWarnings],
    metadata: order.metadata,
    customer_id: job.customer?.externalId ?? null,
    key_id: job.keyId,
    queue,
    progress,
    clips: renderedClips(job),
    output: isIn(job, "completed") ? await presentOutput(job, link) : null,
    usage: ending
      ? {
          cost_usd: toUsd(charge?.chargeMicros ?? 0),
          quantity: charge?.quantity ?? 0,
          unit: order.unit,
          ...charge?.tokens,
          ...(isResold && { customer_cost_usd: toUsd(customerChargeMicros(charge)) }),
        }
      : null,
    max_cost_usd: toUsd(order.holdMicros),
    ...(isResold && { customer_max_cost_usd: toUsd(customerHoldMicros(order)) }),
    error: isIn(job, "failed") ? errorDetail(job.state) : null,
    report: job.report,
    inspections: inspectionsOf(job).map(({ id, type, status, provider, checks, action }) => ({
      id,
      type,
      status,
      provider,
      checks,
      action,
    })),
    attempts: job.attempts.map(({ provider, model, outcome, message }) => ({
      provider,
      model,
      outcome,
      message,
    })),
    created_at: isoTime(job.createdMs),
    started_at: isoTimeOrNull(job.startedMs),
    completed_at: isoTimeOrNull(ending?.endedMs),
    keep: isKept(job),
    expires_at: isoTimeOrNull(findExpiryMs(job)),
  };
}

/** Builds a job's generation with media links that are valid for up to an hour from now. */
export const presentWithFreshLinks = (
  job: Job,
  viewer: Viewer,
  { tokenSecret }: Settings,
): Promise<Generation> =>
  toGeneration(
    { job: showJob(job, viewer), progress: null },
    null,
    createLinker(tokenSecret, job.order.origin, Date.now()),
  );

/** Builds a webhook event in Capstan's own format. */
export async function presentEvent(
  event: StoredEvent,
  viewer: Viewer,
  settings: Settings,
): Promise<DeliveryWithEvent["event"]> {
  const data = "job" in event ? await presentWithFreshLinks(event.job, viewer, settings) : event.data;
  return { id: event.id, type: event.type, timestamp: isoTime(event.timeMs), data };
}
