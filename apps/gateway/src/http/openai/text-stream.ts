import { CapstanError } from "@capstan/protocol";
import { isIn, type Job } from "../../account/job.ts";
import type { Batch } from "../../account/streaming.ts";
import { unixSeconds, usageOf } from "../../present/openai.ts";
import type { KeyCaller } from "../access.ts";
import { asRefusal, errorReply } from "../errors.ts";
import { eventOf, eventStream, KEEP_ALIVE, KEEP_ALIVE_MS } from "../event-stream.ts";
import type { Exchange } from "../route.ts";
import { abandon, failureOf, keepVigil } from "./vigil.ts";

export interface Framing {
  object: string;
  includeUsage: boolean;
}

/** Throws for any ending but a complete one. */
function completed(ending: NonNullable<Batch["ending"]>) {
  if (ending === "broken") {
    const message =
      "Part of this stream is lost, or was sent to an earlier request with the same Idempotency-Key.";
    throw new CapstanError("gone", message);
  }
  if (isIn(ending, "completed")) return ending;
  throw failureOf(ending);
}

async function* framesOf(
  exchange: Exchange,
  caller: KeyCaller,
  job: Job,
  first: Batch,
  framing: Framing,
): AsyncGenerator<string> {
  const envelope = {
    id: job.id,
    object: framing.object,
    created: unixSeconds(job.createdMs),
    model: first.model,
  };
  // The choices are JSON already, and are put in as they are.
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
      const usage = eventOf(
        JSON.stringify({ ...envelope, choices: [], usage: usageOf(completed(batch.ending)) }),
      );
      yield frames + (framing.includeUsage ? usage : "") + eventOf("[DONE]");
      return;
    }
  } catch (error) {
    await abandon(exchange, caller, job.id);
    // Without this frame, a client would take the end of the stream for the end of the reply.
    yield eventOf(JSON.stringify(errorReply(asRefusal(error, exchange.context.var.requestId))));
  }
}

/** The reply starts with the first token, so that any failure before it has a status of its own. */
export async function streamText(
  exchange: Exchange,
  caller: KeyCaller,
  job: Job,
  framing: Framing,
): Promise<Response> {
  // A runtime may abort the signal, cancel the stream, or both. Only the signal comes before the first token.
  const onLeave = () => abandon(exchange, caller, job.id);
  exchange.request.signal.addEventListener("abort", onLeave);
  const first = await keepVigil(exchange, caller, job.id, async (timeoutMs) => {
    const batch = await caller.account.followStream(job.id, { position: 0, round: null }, timeoutMs);
    if (batch.ending) completed(batch.ending);
    return batch.ending || batch.pieces.length > 0 ? batch : undefined;
  });
  return eventStream(framesOf(exchange, caller, job, first, framing), onLeave);
}
