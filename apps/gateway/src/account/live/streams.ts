import type { Chunk, Tokens } from "@capstan/protocol";
import { isIn, type Job, type JobIn } from "../../jobs/job.ts";
import { kindModule } from "../../kinds/index.ts";
import {
  addChoices,
  countTokens,
  EMPTY_REPLY,
  firstChoiceText,
  KEPT_CHARACTERS,
  type ReplySize,
} from "../../kinds/text/tokens.ts";
import type { CancelTimer, Clock } from "../../platform/time.ts";

/** While more than this is unread, new chunks are not accepted, and the provider sends them again later. */
const MAX_UNREAD_CHARACTERS = 2 * 2 ** 20;

/**
 * Holds one attempt's streamed reply in memory.
 * The provider keeps the whole reply, in case this buffer is lost.
 */
export class StreamBuffer {
  /** The size of all that has arrived from the provider. */
  received: ReplySize = EMPTY_REPLY;
  /** The size of what a reader has been given. */
  sent: ReplySize = EMPTY_REPLY;
  text = "";
  /** When a reader last asked for chunks, or else when the buffer was created. */
  readMs: number;
  /** The wait for a first token is measured from here, so a reset of the `Account` starts it again. */
  readonly openedMs: number;
  #nextNumber = 0;
  #unread: string[] = [];
  #unreadCharacters = 0;

  constructor(nowMs: number) {
    this.readMs = nowMs;
    this.openedMs = nowMs;
  }

  get nextNumber(): number {
    return this.#nextNumber;
  }

  /**
   * Accepts the chunks that come next in order, and ignores the others.
   * If `keep` is set, they are kept for a reader.
   */
  receive(chunks: Chunk[], keep: boolean): void {
    for (const { number, choices } of chunks) {
      if (number !== this.#nextNumber || this.#unreadCharacters > MAX_UNREAD_CHARACTERS) continue;
      this.#nextNumber++;
      this.received = addChoices(this.received, choices);
      this.text += firstChoiceText(choices).slice(0, KEPT_CHARACTERS - this.text.length);
      if (!keep) continue;
      const json = JSON.stringify(choices);
      this.#unread.push(json);
      this.#unreadCharacters += json.length;
    }
  }

  /**
   * Whether the reply has any content or has finished. Until then its provider can still be replaced, so a
   * chunk that only names a role is not passed to the reader.
   */
  get hasBegun(): boolean {
    return this.received.bytes > 0 || this.received.finished > 0;
  }

  /**
   * Returns the `choices` of each chunk from number `from` onwards as JSON, and discards earlier chunks.
   * Returns undefined if chunk `from` has already been discarded.
   */
  chunksFrom(from: number, nowMs: number): string[] | undefined {
    const takenCount = from - (this.#nextNumber - this.#unread.length);
    if (takenCount < 0) return undefined;
    for (const json of this.#unread.splice(0, takenCount)) this.#unreadCharacters -= json.length;
    this.readMs = nowMs;
    if (!this.hasBegun) return [];
    this.sent = this.received;
    return [...this.#unread];
  }

  textFrom(offset: number): string {
    if (this.text.length > offset) this.sent = this.received;
    return this.text.slice(offset);
  }
}

/** A completed job's last chunks are kept this long for their reader. */
const KEEP_COMPLETED_MS = 20_000;

/**
 * Holds the buffer of each stream that is under way.
 * The buffers are in memory only, so streaming writes no rows.
 */
export class StreamBuffers {
  readonly #clock: Clock;
  readonly #buffers = new Map<string, StreamBuffer>();
  readonly #timers = new Map<string, CancelTimer>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  find(jobId: string): StreamBuffer | undefined {
    return this.#buffers.get(jobId);
  }

  open({ id }: JobIn<"running">): StreamBuffer {
    const buffer = this.#buffers.get(id) ?? new StreamBuffer(this.#clock.nowMs());
    this.#buffers.set(id, buffer);
    return buffer;
  }

  /** Returns the tokens that a job's buyer has been sent, or undefined if there are none. */
  sentTokens({ id, order: { work } }: Job): Tokens | undefined {
    const [sent, plan] = [this.#buffers.get(id)?.sent, kindModule(work).streamPlan(work)];
    return plan && sent && sent.bytes > 0 ? countTokens(plan, sent).tokens : undefined;
  }

  /**
   * Drops the buffer of a job that has stopped running, after a delay if its reader may still want the last
   * chunks.
   */
  changed(job: Job): void {
    if (!this.#buffers.has(job.id) || isIn(job, "running")) return;
    const mayStillBeRead = isIn(job, "completed") && !job.deleted && job.order.stream === "attached";
    if (!mayStillBeRead) this.close(job.id);
    else if (!this.#timers.has(job.id))
      this.#timers.set(
        job.id,
        this.#clock.after(KEEP_COMPLETED_MS, () => this.close(job.id)),
      );
  }

  close(jobId: string): void {
    this.#timers.get(jobId)?.();
    this.#timers.delete(jobId);
    this.#buffers.delete(jobId);
  }
}
