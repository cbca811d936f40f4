import { EventSourceParserStream } from "eventsource-parser/stream";
import { z } from "zod";
import { RuntimeDownError, runtimeFailure } from "../../failure.ts";
import type { RenderContext } from "../../runtime.ts";
import { begun, detailOf, parseJson, readText, type Server } from "../server.ts";

/** A backstop. The agent's watch on progress is what catches a hang. */
const STREAM_TIMEOUT_MS = 6 * 3_600_000;
/** The result arrives in base64, as one event. */
const MAX_EVENT_CHARACTERS = 400 * 2 ** 20;
const NOT_NOW = /QUEUE_FULL|RATE_LIMITED/;

const ProgressEvent = z.discriminatedUnion("type", [
  z.object({ type: z.literal("queued"), position: z.number() }),
  z.object({ type: z.literal("weight_load"), bytes_loaded: z.number(), bytes_total: z.number().positive() }),
  z.object({ type: z.literal("stage_done"), stage_idx: z.number() }),
  z.object({ type: z.literal(["denoise_step", "stitching"]) }),
]);
const ErrorEvent = z.object({ message: z.string() });
/** A single render is in `image`, whatever its format, and a chain is in `video`. */
const CompleteEvent = z.union([
  z.object({ image: z.string() }).transform(({ image }) => image),
  z.object({ video: z.string() }).transform(({ video }) => video),
]);

export interface Generation {
  path: string;
  body: object;
  /** These two only pace the progress figure. */
  stages: number;
  stepsPerStage: number;
}

export interface Generated {
  bytes: Buffer;
  /** How many denoising steps the server reported, or implied by finishing a chain's stage. */
  steps: number;
}

/** In our own words, since the buyer sees it and mold's may name the owner's files. */
function stageOf(event: z.output<typeof ProgressEvent>): string {
  if (event.type === "queued") return `waiting behind ${event.position}`;
  if (event.type === "weight_load")
    return `loading ${Math.floor((100 * event.bytes_loaded) / event.bytes_total)}%`;
  return event.type === "stitching" ? "joining" : "denoising";
}

/** Posts to one of mold's streaming routes and reads it to its result. Aborting closes the stream, but mold works on. */
export async function generate(
  server: Server,
  { path, body, stages, stepsPerStage }: Generation,
  { signal, onProgress }: RenderContext,
): Promise<Generated> {
  const response = await server.request(path, { body, signal, timeoutMs: STREAM_TIMEOUT_MS });
  if (!response.ok || !response.body) {
    const detail = detailOf(response.status, await readText(response).catch(() => ""));
    throw NOT_NOW.test(detail) ? new RuntimeDownError(`${server.label}: ${detail}`) : runtimeFailure(detail);
  }
  const events = response.body
    .pipeThrough(new TextDecoderStream())
    .pipeThrough(new EventSourceParserStream({ maxBufferSize: MAX_EVENT_CHARACTERS }));

  return begun(signal, async () => {
    let steps = 0;
    for await (const { event, data } of events) {
      if (event === "error") throw runtimeFailure(parseJson(ErrorEvent, data)?.message ?? data);
      if (event === "complete") {
        const result = parseJson(CompleteEvent, data);
        if (result === undefined) throw runtimeFailure("mold's last event held no result.");
        return { bytes: Buffer.from(result, "base64"), steps };
      }
      const progress = event === "progress" ? parseJson(ProgressEvent, data) : undefined;
      if (!progress) continue;
      // mold's own count starts again with each pass.
      if (progress.type === "denoise_step") steps++;
      // A chain may report its stages and none of their steps.
      if (progress.type === "stage_done") steps = Math.max(steps, (progress.stage_idx + 1) * stepsPerStage);
      onProgress({
        fraction: steps / (Math.max(steps, stages * stepsPerStage) + 1),
        stage: stageOf(progress),
      });
    }
    throw new Error("the stream ended without a result");
  });
}
