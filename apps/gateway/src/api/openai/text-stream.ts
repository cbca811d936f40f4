import { CapstanError } from "@capstan/protocol";
import type { StreamBatch } from "../../account/jobs/stream.ts";
import { isIn, type JobIn } from "../../jobs/job.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import type { KeyCaller } from "../http/access.ts";
import { asRefusal } from "../http/errors.ts";
import { eventStream, KEEP_ALIVE, KEEP_ALIVE_MS } from "../http/event-stream.ts";
import type { RequestContext } from "../http/route.ts";
import { cancelQuietly, cancelUnlessRetried, toJobError, waitOrCancel } from "./wait.ts";

/** How one API writes one stream. Each method returns server-sent events. */
export interface StreamFormat {
  /** Whether `formatEnd` shows the job's cost. */
  showsUsage: boolean;
  /** Each chunk is the JSON of its `choices`. */
  formatChunks(chunks: string[]): string;
  formatEnd(job: ShownJob<JobIn<"completed">>): string;
  formatError(error: CapstanError): string;
}

/** Returns the job if the stream ended with its completion, and throws for any other ending. */
function requireCompleted(ending: NonNullable<StreamBatch["ending"]>) {
  if (ending === "broken") {
    const message = "Part of this stream is lost, or was sent to an earlier attempt at this request.";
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
  try {
    for (
      let batch = first;
      ;
      batch = await caller.account.followStream(job.id, batch.cursor, KEEP_ALIVE_MS)
    ) {
      const frames = format.formatChunks(batch.pieces);
      if (frames || !batch.ending) yield frames || KEEP_ALIVE;
      if (!batch.ending) continue;
      const completed = requireCompleted(batch.ending);
      const isWrongView = format.showsUsage && completed.hidesWholesale && !job.hidesWholesale;
      const shown = isWrongView
        ? requireCompleted((await caller.account.getJob(caller.key, job.id)).job)
        : completed;
      yield format.formatEnd(shown);
      return;
    }
  } catch (error) {
    await cancelQuietly(context, caller, job.id);
    // Without this event, a client would mistake the end of the stream for the end of the reply.
    yield format.formatError(asRefusal(error, context.hono.var.requestId));
  }
}

/**
 * Streams a text job's reply. The response does not start until the first token, so an earlier failure gets
 * its own HTTP status. `formatFor` is given the model that runs, which may be a fallback.
 */
export async function streamText(
  context: RequestContext,
  caller: KeyCaller,
  job: ShownJob,
  formatFor: (model: string) => StreamFormat,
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
  return eventStream(streamFrames(context, caller, job, first, formatFor(first.model)), onDisconnect);
}
