import { NO_OWNER } from "@capstan/catalog";
import type { Generation, Prediction } from "@capstan/protocol";
import { hmac, sha256 } from "../auth/hmac.ts";
import { spell } from "../ids.ts";

export const REPLICATE_PATH = "/replicate/v1";

const STATUSES = {
  queued: "starting",
  running: "processing",
  completed: "succeeded",
  failed: "failed",
  cancelled: "canceled",
} as const;

/** A Replicate model is always `owner/name`. */
export const referenceOf = (model: string): string => (model.includes("/") ? model : NO_OWNER + model);

/** Each model has one version. The client sends only its id, so that must name the model. */
export const versionOf = (model: string): Promise<string> => sha256(`version of ${model}`);

/** Clients read a stream without their key, so its address is the credential. */
export const streamSignature = async (
  tokenSecret: string,
  organizationId: string,
  jobId: string,
): Promise<string> => spell(await hmac(tokenSecret, "stream link", `${organizationId}/${jobId}`), 32);

/** A video is one URL, as the AI SDK requires. Images are a list, and text is a list of pieces, as on Replicate. */
export function outputOf({ kind, output }: Generation): Prediction["output"] {
  if (!output) return null;
  if (output.text !== undefined) return [output.text];
  const urls = output.media.map(({ url }) => url);
  return kind === "image" ? urls : (urls[0] ?? null);
}

/** Progress is written as tqdm does, which `parseProgressFromLogs` reads. */
function logsOf({ warnings, progress, queue }: Generation): string {
  const percent = progress && Math.floor(progress.fraction * 100);
  const bar = percent === null ? [] : [`${percent}%|${"#".repeat(percent / 10).padEnd(10)}| ${percent}/100`];
  return [...warnings, ...(queue?.reason ? [queue.reason] : []), ...bar].join("\n");
}

function metricsOf({ created_at, started_at, completed_at, usage }: Generation): Prediction["metrics"] {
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

export interface Whereabouts {
  origin: string;
  organizationId: string;
  tokenSecret: string;
}

export async function predictionOf(
  generation: Generation,
  { origin, organizationId, tokenSecret }: Whereabouts,
): Promise<Prediction> {
  const { id, model, input, created_at, started_at, completed_at } = generation;
  const base = origin + REPLICATE_PATH;
  const signature = await streamSignature(tokenSecret, organizationId, id);
  return {
    id,
    model: referenceOf(model),
    version: await versionOf(model),
    status: STATUSES[generation.status],
    input,
    output: outputOf(generation),
    error: generation.error?.message ?? null,
    logs: logsOf(generation),
    source: "api",
    data_removed: false,
    metrics: metricsOf(generation),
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
