import type { Chunk, Tokens } from "@capstan/protocol";
import { isEnded, isIn, type Job, type JobIn } from "../../jobs/job.ts";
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
 * A client whose reply is lost retries, and must then read its stream from the start. Chunks that have been read are
 * kept for that, for this long after the first, and within one size for all of an `Account`'s streams.
 */
const REPLAY_MS = 20_000;
const MAX_REPLAY_CHARACTERS = 8 * 2 ** 20;

/** How many more characters the streams of one `Account` may keep for replay. */
interface ReplayBudget {
  characters: number;
}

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
  /** The chunks that came before `#unread`, or null once they are no longer kept. */
  #replay: { chunks: string[]; characters: number; untilMs?: number; budget: ReplayBudget } | null;

  constructor(nowMs: number, budget?: ReplayBudget) {
    this.#replay = budget ? { chunks: [], characters: 0, budget } : null;
    this.readMs = nowMs;
    this.openedMs = nowMs;
  }

  get nextNumber(): number {
    return this.#nextNumber;
  }

  get isReplayable(): boolean {
    return this.#replay !== null;
  }

  dropReplay(): void {
    if (this.#replay) this.#replay.budget.characters += this.#replay.characters;
    this.#replay = null;
  }

  #keepForReplay(chunks: string[], characters: number, nowMs: number): void {
    const replay = this.#replay;
    if (!replay || chunks.length === 0) return;
    replay.untilMs ??= nowMs + REPLAY_MS;
    replay.chunks = replay.chunks.concat(chunks);
    replay.characters += characters;
    replay.budget.characters -= characters;
    if (nowMs > replay.untilMs || replay.budget.characters < 0) this.dropReplay();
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
    const replayed = takenCount < 0 ? this.#replay?.chunks.slice(from) : [];
    if (!replayed) return undefined;
    const taken = this.#unread.splice(0, Math.max(0, takenCount));
    const takenCharacters = taken.reduce((sum, json) => sum + json.length, 0);
    this.#unreadCharacters -= takenCharacters;
    this.#keepForReplay(taken, takenCharacters, nowMs);
    this.readMs = nowMs;
    if (!this.hasBegun) return [];
    this.sent = this.received;
    return [...replayed, ...this.#unread];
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
  /** The jobs whose reader has left and may retry. Their providers' chunks are not accepted meanwhile. */
  readonly paused = new Set<string>();
  readonly #replayBudget: ReplayBudget = { characters: MAX_REPLAY_CHARACTERS };

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  find(jobId: string): StreamBuffer | undefined {
    return this.#buffers.get(jobId);
  }

  open({ id, replayable }: JobIn<"running">): StreamBuffer {
    const buffer =
      this.#buffers.get(id) ?? new StreamBuffer(this.#clock.nowMs(), replayable && this.#replayBudget);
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
    if (isEnded(job)) this.paused.delete(job.id);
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
    this.#buffers.get(jobId)?.dropReplay();
    this.#buffers.delete(jobId);
  }
}
