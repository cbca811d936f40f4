import { CapstanError } from "@capstan/protocol";
import type { StreamBatch } from "../../account/jobs/stream.ts";
import { isIn } from "../../jobs/job.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import { unixSeconds } from "../../platform/time.ts";
import type { KeyCaller } from "../http/access.ts";
import { asRefusal, errorReply } from "../http/errors.ts";
import { eventStream, formatEvent, KEEP_ALIVE, KEEP_ALIVE_MS } from "../http/event-stream.ts";
import type { RequestContext } from "../http/route.ts";
import { toOpenaiUsage } from "./present.ts";
import { cancelQuietly, cancelUnlessRetried, toJobError, waitOrCancel } from "./wait.ts";

export interface StreamFormat {
  /** The value of the `object` field in each chunk. */
  object: string;
  includeUsage: boolean;
}

/** Returns the job if the stream ended with its completion, and throws for any other ending. */
function requireCompleted(ending: NonNullable<StreamBatch["ending"]>) {
  if (ending === "broken") {
    const message =
      "Part of this stream is lost, or was sent to an earlier request with the same Idempotency-Key.";
    throw new CapstanError("gone", message);
  }
  if (isIn(ending, "completed")) return ending;
  throw toJobError(ending);
}

async function* streamFrames(
  context: RequestContext,
  caller: KeyCaller,
  job: ShownJob,
  first: StreamBatch,
  format: StreamFormat,
): AsyncGenerator<string> {
  const envelope = {
    id: job.id,
    object: format.object,
    created: unixSeconds(job.createdMs),
    model: first.model,
  };
  // The choices are already JSON, so they are inserted without being parsed.
  const opening = `data: ${JSON.stringify(envelope).slice(0, -1)},"choices":`;
  try {
    for (
      let batch = first;
      ;
      batch = await caller.account.followStream(job.id, batch.cursor, KEEP_ALIVE_MS)
    ) {
      const frames = batch.pieces.map((choices) => `${opening}${choices}}\n\n`).join("");
      if (!batch.ending) {
        yield frames || KEEP_ALIVE;
        continue;
      }
      const completed = requireCompleted(batch.ending);
      const isWrongView = format.includeUsage && completed.hidesWholesale && !job.hidesWholesale;
      const shown = isWrongView
        ? requireCompleted((await caller.account.getJob(caller.key, job.id)).job)
        : completed;
      const usage = formatEvent(JSON.stringify({ ...envelope, choices: [], usage: toOpenaiUsage(shown) }));
      yield frames + (format.includeUsage ? usage : "") + formatEvent("[DONE]");
      return;
    }
  } catch (error) {
    await cancelQuietly(context, caller, job.id);
    // Without this event, a client would mistake the end of the stream for the end of the reply.
    yield formatEvent(JSON.stringify(errorReply(asRefusal(error, context.hono.var.requestId))));
  }
}

/**
 * Streams a text job's reply. The response does not start until the first token, so an earlier failure gets
 * its own HTTP status.
 */
export async function streamText(
  context: RequestContext,
  caller: KeyCaller,
  job: ShownJob,
  format: StreamFormat,
): Promise<Response> {
  // When the client disconnects, the Workers runtime may abort the signal, cancel the stream, or both. Before
  // the first token there is no stream, so only the signal can report it.
  const onDisconnect = () => cancelUnlessRetried(context, caller, job.id);
  context.request.signal.addEventListener("abort", onDisconnect);
  const first = await waitOrCancel(context, caller, job.id, async (timeoutMs) => {
    const batch = await caller.account.followStream(job.id, { position: 0, round: null }, timeoutMs);
    if (batch.ending) requireCompleted(batch.ending);
    return batch.ending || batch.pieces.length > 0 ? batch : undefined;
  });
  return eventStream(streamFrames(context, caller, job, first, format), onDisconnect);
}
