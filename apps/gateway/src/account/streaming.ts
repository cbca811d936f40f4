import { CapstanError, type Chunk, type Tokens } from "@capstan/protocol";
import { countedTokens } from "../text/tally.ts";
import { isEnded, isIn, type Job, type JobIn, type Output } from "./job.ts";
import { findJob, saveJob } from "./jobs.ts";
import type { Scope } from "./scope.ts";
import { cancel } from "./transitions.ts";

/** A Worker whose client has left may be torn down without a word. A reader that lives asks far more often. */
const ABANDONED_MS = 20_000;

/** How far a reader has got: in chunks, or in characters of text. */
export interface Cursor {
  position: number;
  /** The attempt that it has read from. Null until it has read anything. */
  round: number | null;
}

export interface Batch {
  pieces: string[];
  cursor: Cursor;
  model: string;
  /** Set when there is nothing after `pieces`. It is `broken` if the reader has missed something for good. */
  ending: Job | "broken" | null;
}

/** Takes a heartbeat's chunks. Returns the number to go on from, or undefined if the buyer has gone. */
export function receiveChunks(scope: Scope, job: JobIn<"running">, chunks: Chunk[]): number | undefined {
  const relay = scope.relays.open(job);
  const attached = job.order.stream === "attached";
  if (attached && scope.nowMs - relay.readMs > ABANDONED_MS) {
    saveJob(scope, job, cancel(job, scope));
    return undefined;
  }
  relay.receive(chunks, attached);
  if (relay.hasBegun && chunks.length > 0) scope.watchers.wake(job.id);
  return relay.nextNumber;
}

/** The output of a job whose provider says that its stream is complete, or what is wrong with it. */
export function streamedOutput(
  scope: Scope,
  job: JobIn<"running">,
  reported: Partial<Tokens> | undefined,
): Output | string {
  const { work } = job.order;
  if (work.kind !== "text" || !work.plan.stream) return "The result names no output.";
  const { received, text, nextNumber } = scope.relays.open(job);
  if (received.finished < work.plan.count)
    return "The stream ended before each choice had a `finish_reason`.";
  return { items: [], text, chunks: nextNumber, tokens: countedTokens(work.plan, received, reported) };
}

function readChunks(scope: Scope, job: Job, from: number): Pick<Batch, "pieces" | "ending"> {
  const relay = scope.relays.find(job.id);
  const pieces = relay ? relay.chunksFrom(from, scope.nowMs) : [];
  const isShort = isIn(job, "completed") && from + (pieces?.length ?? 0) < (job.state.output.chunks ?? 0);
  if (!pieces || isShort) return { pieces: [], ending: "broken" };
  if (isEnded(job)) scope.relays.close(job.id);
  return { pieces, ending: isEnded(job) ? job : null };
}

function readText(scope: Scope, job: Job, offset: number): Pick<Batch, "pieces" | "ending"> {
  const text = isIn(job, "completed")
    ? job.state.output.text?.slice(offset)
    : scope.relays.find(job.id)?.textFrom(offset);
  return { pieces: text ? [text] : [], ending: isEnded(job) ? job : null };
}

export const streamingOperations = {
  /** The Worker has checked that the reader may see the job, by its key or by a signed link. */
  readStream(scope: Scope, id: string, { position, round }: Cursor): Batch {
    const job = findJob(scope, id);
    if (!job || job.deleted) throw new CapstanError("gone", `Generation ${id} was deleted, or has expired.`);
    const { model, stream } = job.order;
    const current = job.attempts.at(-1)?.round ?? null;
    // What was sent is forgotten if this object is reset, and the job may then have gone to another provider.
    if (round !== null && round !== current)
      return { pieces: [], cursor: { position, round }, model, ending: "broken" };

    const { pieces, ending } =
      stream === "attached" ? readChunks(scope, job, position) : readText(scope, job, position);
    const length = stream === "attached" ? pieces.length : pieces.join("").length;
    return {
      pieces,
      ending,
      model,
      cursor: { position: position + length, round: length > 0 ? current : round },
    };
  },
};
