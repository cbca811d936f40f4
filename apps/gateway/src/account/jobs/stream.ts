import { CapstanError, type Chunk, type Tokens } from "@capstan/protocol";
import { isEnded, isIn, type Job, type JobIn, type Output } from "../../jobs/job.ts";
import { type ShownJob, showJob } from "../../jobs/shown.ts";
import { firstTokenAllowedMs } from "../../jobs/time-allowed.ts";
import { cancel, missFirstToken } from "../../jobs/transitions.ts";
import { kindModule } from "../../kinds/index.ts";
import { countTokens } from "../../kinds/text/tokens.ts";
import type { Scope } from "../scope.ts";
import { findJob, saveJob } from "./store.ts";

/**
 * An attached stream's job is cancelled when nobody has read it for this long. A Worker whose client has left
 * may be shut down without notice, and a live reader asks far more often than this.
 */
const ABANDONED_MS = 20_000;

/**
 * How far a reader has read.
 * `position` counts chunks in an attached stream, and characters in a detached one.
 */
export interface StreamCursor {
  position: number;
  /** The round of the attempt that the reader has read from. It is null until the reader has read something. */
  round: number | null;
}

export interface StreamBatch {
  pieces: string[];
  cursor: StreamCursor;
  model: string;
  /**
   * The ended job, when nothing follows `pieces`, or null while more may come.
   * It is `broken` if the reader has missed something that cannot be sent again.
   * A stream's reader is not known here, so the job is as its customer sees it.
   */
  ending: ShownJob | "broken" | null;
}

/**
 * Takes a stream from a provider that has sent no token in its time, and returns the job as it then is.
 * Tokens are not stored, so this is checked at each heartbeat and each read, and not by the alarm.
 */
function requireFirstToken(scope: Scope, job: Job): Job {
  if (!isIn(job, "running") || !job.order.stream || scope.streams.paused.has(job.id)) return job;
  const { hasBegun, openedMs } = scope.streams.open(job);
  const isLate = !hasBegun && scope.nowMs - openedMs >= firstTokenAllowedMs(job);
  return isLate ? saveJob(scope, job, missFirstToken(job, scope)) : job;
}

/**
 * Buffers a heartbeat's chunks, and returns the number of the chunk that the provider should send next.
 * It returns undefined if the attempt is over, because the reader has gone or the first token is late.
 */
export function receiveChunks(scope: Scope, job: JobIn<"running">, chunks: Chunk[]): number | undefined {
  const buffer = scope.streams.open(job);
  const attached = job.order.stream === "attached";
  if (attached && scope.nowMs - buffer.readMs > ABANDONED_MS) {
    saveJob(scope, job, cancel(job, scope));
    return undefined;
  }
  if (scope.streams.paused.has(job.id)) return buffer.nextNumber;
  buffer.receive(chunks, attached);
  if (requireFirstToken(scope, job) !== job) return undefined;
  if (buffer.hasBegun && chunks.length > 0) scope.watchers.wake(job.id);
  return buffer.nextNumber;
}

/**
 * Builds the output of a job whose provider says that its stream is complete.
 * A string result says what is wrong.
 */
export function buildStreamedOutput(
  scope: Scope,
  job: JobIn<"running">,
  reported: Partial<Tokens> | undefined,
): Output | string {
  const { work } = job.order;
  const plan = kindModule(work).streamPlan(work);
  if (!plan) return "The result names no output.";
  const { received, text, nextNumber } = scope.streams.open(job);
  if (received.finished < plan.count) return "The stream ended before each choice had a `finish_reason`.";
  return { items: [], text, chunks: nextNumber, ...countTokens(plan, received, reported) };
}

const showIfEnded = (job: Job): ShownJob | null => (isEnded(job) ? showJob(job, "customer") : null);

function readChunks(scope: Scope, job: Job, from: number): Pick<StreamBatch, "pieces" | "ending"> {
  const buffer = scope.streams.find(job.id);
  const pieces = buffer ? buffer.chunksFrom(from, scope.nowMs) : [];
  const isMissingChunks =
    isIn(job, "completed") && from + (pieces?.length ?? 0) < (job.state.output.chunks ?? 0);
  if (!pieces || isMissingChunks) return { pieces: [], ending: "broken" };
  // Reading past the last chunk moves them all to those that are kept for a retry, whose size is bounded.
  if (isEnded(job)) buffer?.chunksFrom(buffer.nextNumber, scope.nowMs);
  if (isEnded(job) && !buffer?.isReplayable) scope.streams.close(job.id);
  return { pieces, ending: showIfEnded(job) };
}

function readText(scope: Scope, job: Job, offset: number): Pick<StreamBatch, "pieces" | "ending"> {
  const text = isIn(job, "completed")
    ? job.state.output.text?.slice(offset)
    : scope.streams.find(job.id)?.textFrom(offset);
  return { pieces: text ? [text] : [], ending: showIfEnded(job) };
}

export const streamingOperations = {
  /**
   * Returns what follows the cursor.
   * It takes no key, because the Worker has already checked the reader's key or signed link.
   */
  readStream(scope: Scope, id: string, { position, round }: StreamCursor): StreamBatch {
    const found = findJob(scope, id);
    if (!found || found.deleted)
      throw new CapstanError("gone", `Generation ${id} was deleted, or has expired.`);
    const job = requireFirstToken(scope, found);
    const { model, stream } = job.order;
    const currentRound = job.attempts.at(-1)?.round ?? null;
    // A reset of this object forgets what the reader was sent, so the job may since have gone to another
    // provider.
    if (round !== null && round !== currentRound)
      return { pieces: [], cursor: { position, round }, model, ending: "broken" };

    const { pieces, ending } =
      stream === "attached" ? readChunks(scope, job, position) : readText(scope, job, position);
    const length = stream === "attached" ? pieces.length : pieces.join("").length;
    return {
      pieces,
      ending,
      model,
      cursor: { position: position + length, round: length > 0 ? currentRound : round },
    };
  },
};
