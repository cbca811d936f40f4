import { NO_OWNER } from "@capstan/catalog";
import {
  CapstanError,
  type FalResult,
  type FalStatus,
  type Generation,
  type Kind,
  type Media,
} from "@capstan/protocol";
import { FAL_PATH } from "../http/errors.ts";

const STATUSES = {
  queued: "IN_QUEUE",
  running: "IN_PROGRESS",
  completed: "COMPLETED",
  failed: "COMPLETED",
  cancelled: "COMPLETED",
} as const;

/** Returns why an ended job has no output, or undefined if it has one or has not ended. */
export function findFailure({ id, status, error }: Generation): CapstanError | undefined {
  if (error) return new CapstanError(error.code, error.message, { param: error.param });
  return status === "cancelled" ? new CapstanError("gone", `Request ${id} was cancelled.`) : undefined;
}

/** Lines are only ever added at the end, because clients print those that follow the ones they have seen. */
function toLogs({ model, warnings, created_at: timestamp }: Generation): FalStatus["logs"] {
  const line = (level: "INFO" | "WARN", message: string) =>
    ({ message, level, source: "USER", timestamp }) as const;
  return [line("INFO", `Model: ${model}`), ...warnings.map((warning) => line("WARN", warning))];
}

/** Builds a request's status. It has `logs` even if they are not wanted, because Python's client needs the field. */
export function toFalStatus(generation: Generation, origin: string, hasLogs: boolean): FalStatus {
  const { id, model, status, warnings, queue, progress, started_at, completed_at } = generation;
  // Any two segments would do here, since the id alone finds a request.
  const app = (model.includes("/") ? model : NO_OWNER + model)
    .split("/", 2)
    .map(encodeURIComponent)
    .join("/");
  const url = `${origin}${FAL_PATH}/queue/${app}/requests/${id}`;
  const failure = findFailure(generation);
  return {
    status: STATUSES[status],
    request_id: id,
    response_url: url,
    status_url: `${url}/status`,
    cancel_url: `${url}/cancel`,
    ...(status === "queued" && {
      queue_position: Math.max(0, (queue?.position ?? 1) - 1),
      queue_reason: queue?.reason,
    }),
    ...(progress && { progress }),
    logs: hasLogs ? toLogs(generation) : [],
    ...(completed_at && {
      metrics: {
        inference_time:
          started_at === null ? null : (Date.parse(completed_at) - Date.parse(started_at)) / 1000,
      },
    }),
    ...(failure && { error: failure.message, error_type: failure.code }),
    model,
    warnings,
  };
}

const toFile = ({ type, format, url, size_bytes, width, height, duration_seconds }: Media) => ({
  url,
  content_type: `${type}/${format}`,
  file_name: new URL(url).pathname.replace(/.*\//, ""),
  file_size: size_bytes,
  width: width ?? undefined,
  height: height ?? undefined,
  duration: duration_seconds ?? undefined,
});

const OUTPUTS: Record<Kind, (output: NonNullable<Generation["output"]>) => Partial<FalResult>> = {
  video: ({ media }) => ({ video: media.map(toFile)[0] }),
  image: ({ media }) => ({ images: media.map(toFile) }),
  text: ({ text }) => ({ output: text }),
};

/** Builds the result of a request, or returns null if the job has no output. */
export function toFalResult({ kind, model, warnings, input, output }: Generation): FalResult | null {
  if (!output) return null;
  const { prompt, seed }: Record<string, unknown> = input;
  return {
    ...OUTPUTS[kind](output),
    ...(typeof prompt === "string" && { prompt }),
    ...(typeof seed === "number" && { seed }),
    model,
    warnings,
  };
}
