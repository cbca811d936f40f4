import { NO_OWNER } from "@capstan/catalog";
import { type Generation, PageQuery, type Prediction } from "@capstan/protocol";
import { z } from "zod";
import { kindModule } from "../../kinds/index.ts";
import { hmac, sha256 } from "../../platform/hmac.ts";
import { encodeBase32 } from "../../platform/ids.ts";
import { REPLICATE_PATH } from "../http/errors.ts";

export const CursorQuery = z.object({ cursor: PageQuery.shape.cursor });

export const PAGE_SIZE = 100;

/** Builds a page in Replicate's format. `next` is a whole URL, because the client fetches it unchanged. */
export function toReplicatePage<Item>(request: Request, results: Item[], nextCursor: string | null = null) {
  const next = new URL(request.url);
  next.searchParams.set("cursor", nextCursor ?? "");
  return { results, next: nextCursor && next.href, previous: null };
}

const STATUSES = {
  queued: "starting",
  running: "processing",
  completed: "succeeded",
  failed: "failed",
  cancelled: "canceled",
} as const;

/** Returns a model's id as `owner/name`, which Replicate requires. An id with no owner gets a placeholder. */
export const toReplicateName = (model: string): string => (model.includes("/") ? model : NO_OWNER + model);

/**
 * Returns the id of a model's only version.
 * The client may send nothing but this id, so it must identify the model.
 */
export const toVersionId = (model: string): Promise<string> => sha256(`version of ${model}`);

/**
 * Signs the URL of a prediction's stream.
 * Clients read the stream without their key, so the URL is the credential.
 */
export const signStreamLink = async (
  tokenSecret: string,
  organizationId: string,
  jobId: string,
): Promise<string> => encodeBase32(await hmac(tokenSecret, "stream link", `${organizationId}/${jobId}`), 32);

/**
 * Builds a prediction's `output`. Text is a list of pieces, as on Replicate.
 * Each kind decides how its files are listed.
 */
export function toPredictionOutput(generation: Generation): Prediction["output"] {
  const { output } = generation;
  if (!output) return null;
  if (output.text !== undefined) return [output.text];
  return kindModule(generation).replicate.toOutput(output.media.map(({ url }) => url));
}

/**
 * Builds a prediction's `logs`.
 * Progress is written as a tqdm bar, which the client's `parseProgressFromLogs` reads.
 */
function toLogs({ warnings, progress, queue }: Generation): string {
  const percent = progress && Math.floor(progress.fraction * 100);
  const bar = percent === null ? [] : [`${percent}%|${"#".repeat(percent / 10).padEnd(10)}| ${percent}/100`];
  return [...warnings, ...(queue?.reason ? [queue.reason] : []), ...bar].join("\n");
}

function toMetrics({ created_at, started_at, completed_at, usage }: Generation): Prediction["metrics"] {
  if (!completed_at || !usage) return {};
  const since = (start: string) => (Date.parse(completed_at) - Date.parse(start)) / 1000;
  const { cost_usd, input_tokens, output_tokens = 0 } = usage;
  return {
    predict_time: since(started_at ?? completed_at),
    total_time: since(created_at),
    cost_usd,
    ...(input_tokens !== undefined && { input_token_count: input_tokens, output_token_count: output_tokens }),
  };
}

export interface LinkSettings {
  origin: string;
  organizationId: string;
  tokenSecret: string;
}

/** Builds a prediction, which is the Replicate API's view of a job. */
export async function toPrediction(
  generation: Generation,
  { origin, organizationId, tokenSecret }: LinkSettings,
): Promise<Prediction> {
  const { id, model, input, created_at, started_at, completed_at } = generation;
  const base = origin + REPLICATE_PATH;
  const signature = await signStreamLink(tokenSecret, organizationId, id);
  return {
    id,
    model: toReplicateName(model),
    version: await toVersionId(model),
    status: STATUSES[generation.status],
    input,
    output: toPredictionOutput(generation),
    error: generation.error?.message ?? null,
    logs: toLogs(generation),
    source: "api",
    data_removed: false,
    metrics: toMetrics(generation),
    urls: {
      get: `${base}/predictions/${id}`,
      cancel: `${base}/predictions/${id}/cancel`,
      stream: `${base}/streams/${organizationId}.${id}.${signature}`,
    },
    created_at,
    started_at,
    completed_at,
  };
}
