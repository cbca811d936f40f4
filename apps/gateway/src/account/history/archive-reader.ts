import { CapstanError, type PageQuery } from "@capstan/protocol";
import { logFailure } from "../../platform/log.ts";
import { cursorSeq, type Page, toPage } from "../../platform/page.ts";
import { DAY_MS } from "../../platform/time.ts";
import type { ProviderMessage, Sale } from "../messages.ts";
import { ARCHIVE_ENTRIES, type Entry, hasEntry, readEntries } from "../money/ledger.ts";
import type { Transact } from "../scope.ts";
import {
  type ArchiveBucket,
  ArchiveFault,
  parseLine,
  readLines,
  readVerifiedBytes,
  seqOfLine,
} from "./archive-object.ts";
import {
  type Checkpoint,
  findCheckpointBefore,
  findLastCheckpoint,
  readCheckpointsAfter,
} from "./checkpoints.ts";
import { withNote } from "./notes.ts";

/** One call of an audit checks this many objects. */
const AUDIT_OBJECTS = 16;
/** An object may wait for the headers of six requests at once, and its jobs need some of those. */
const DOWNLOADS_AT_ONCE = 4;
/** Objects are unpacked one at a time, to bound memory. At most this many callers wait for their turn. */
const MAX_WAITING_READS = 100;
const CHECKPOINTS_AT_ONCE = 500;
/** The clocks of a buyer's account and a provider's are taken to differ by less than this. */
const CLOCK_MARGIN_MS = DAY_MS / 24;

const BOOK_OF_MESSAGE = { sale: "sales", refund: "reversals" } as const;

type MoneyMessage = Extract<ProviderMessage, Sale>;

export type Order = "oldest_first" | "newest_first";

export interface ArchiveAudit {
  objects: number;
  problems: string[];
  /** The `afterSeq` of the next call, or null at the end of the archive. */
  next: number | null;
}

/** Whether a checkpoint could hold the entries of a message. They cannot have been made before the message was. */
const mayHold = ({ newestMs }: Checkpoint, { atMs = 0 }: MoneyMessage): boolean =>
  newestMs >= atMs - CLOCK_MARGIN_MS;

/** Reads an organization's archived entries. It waits on R2 between transactions, so jobs go on meanwhile. */
export class ArchiveReader {
  readonly #transact: Transact;
  readonly #stores: { bucket: ArchiveBucket };
  #lastRead: Promise<unknown> = Promise.resolve();
  #waitingReads = 0;

  constructor(transact: Transact, stores: { bucket: ArchiveBucket }) {
    this.#transact = transact;
    this.#stores = stores;
  }

  /** Continues a page of live entries into the archive. Call it in the same turn that read the page. */
  async continuePage(live: Page<Entry>, query: PageQuery): Promise<Page<Entry>> {
    if (live.nextCursor !== null) return live;
    const archived: Entry[] = [];
    const wanted = query.limit + 1 - live.items.length;
    let beforeSeq = live.items.at(-1)?.seq ?? cursorSeq(query);
    while (archived.length < wanted) {
      const checkpoint = this.#transact((scope) => findCheckpointBefore(scope, beforeSeq));
      if (!checkpoint || checkpoint.firstSeq >= beforeSeq) break;
      const lines = (await this.#readInTurn(checkpoint)).filter((line) => seqOfLine(line) < beforeSeq);
      archived.push(
        ...lines
          .slice(archived.length - wanted)
          .map(parseLine)
          .reverse(),
      );
      beforeSeq = checkpoint.firstSeq;
    }
    const noted = this.#transact((scope) => archived.map((entry) => withNote(scope, entry)));
    return toPage(query, [...live.items, ...noted]);
  }

  /**
   * Reads the entries from `seq` onwards or backwards, in that order. It reads at most one archive object's worth,
   * and stops where an object does. `throughSeq` is the last number that it covered. Archived entries lack their notes.
   */
  async readRun(seq: number, order: Order): Promise<{ entries: Entry[]; throughSeq: number }> {
    const isForwards = order === "oldest_first";
    const { checkpoint, live } = this.#transact((scope) => {
      const [checkpoint] = readCheckpointsAfter(scope, seq - 1, 1);
      if (checkpoint) return { checkpoint };
      const firstLiveSeq = (findLastCheckpoint(scope)?.lastSeq ?? 0) + 1;
      const firstSeq = isForwards ? seq : Math.max(seq - ARCHIVE_ENTRIES + 1, firstLiveSeq);
      const lastSeq = isForwards ? seq + ARCHIVE_ENTRIES - 1 : seq;
      return { live: { firstSeq, lastSeq, entries: readEntries(scope, firstSeq, lastSeq) } };
    });
    const isWanted = (line: string) => (isForwards ? seqOfLine(line) >= seq : seqOfLine(line) <= seq);
    const { firstSeq, lastSeq, entries } = live ?? {
      ...checkpoint,
      entries: (await this.#readInTurn(checkpoint)).filter(isWanted).map(parseLine),
    };
    return isForwards
      ? { entries, throughSeq: lastSeq }
      : { entries: entries.reverse(), throughSeq: firstSeq };
  }

  /** Picks the sales and refunds that are old enough to have been posted and archived. Normally there are none. */
  findPossibleRepeats(messages: ProviderMessage[]): MoneyMessage[] {
    return this.#transact((scope) => {
      const last = findLastCheckpoint(scope);
      return messages.filter(
        (message): message is MoneyMessage =>
          !!last && (message.type === "sale" || message.type === "refund") && mayHold(last, message),
      );
    });
  }

  /**
   * Returns those of the messages that the ledger has entries for. It throws if an object that could hold one cannot
   * be read, so that the sender tries again and nothing is posted twice.
   */
  async findPosted(messages: MoneyMessage[]): Promise<Set<ProviderMessage>> {
    const posted = new Set(
      this.#transact((scope) =>
        messages.filter(({ type, jobId }) => hasEntry(scope, BOOK_OF_MESSAGE[type], jobId)),
      ),
    );
    for (const checkpoint of this.#listCheckpoints()) {
      const sought = messages.filter(
        (message) =>
          !posted.has(message) &&
          mayHold(checkpoint, message) &&
          checkpoint.sums[BOOK_OF_MESSAGE[message.type]],
      );
      if (sought.length === 0) continue;
      const lines = await this.#readInTurn(checkpoint);
      for (const message of sought) {
        const book = BOOK_OF_MESSAGE[message.type];
        const entries = lines.filter((line) => line.includes(message.jobId)).map(parseLine);
        if (entries.some(({ jobId, from, to }) => jobId === message.jobId && (from === book || to === book)))
          posted.add(message);
      }
    }
    return posted;
  }

  /** Downloads the next few archive objects, and compares each with its checkpoint's checksum. */
  async audit(afterSeq: number): Promise<ArchiveAudit> {
    const checkpoints = this.#transact((scope) => readCheckpointsAfter(scope, afterSeq, AUDIT_OBJECTS));
    const problems: string[] = [];
    const verify = async (checkpoint: Checkpoint) => {
      try {
        await readVerifiedBytes(this.#stores.bucket, checkpoint);
      } catch (error) {
        if (!(error instanceof ArchiveFault)) throw error;
        problems.push(error.message);
      }
    };
    for (let start = 0; start < checkpoints.length; start += DOWNLOADS_AT_ONCE)
      await Promise.all(checkpoints.slice(start, start + DOWNLOADS_AT_ONCE).map(verify));
    const next = checkpoints[AUDIT_OBJECTS - 1]?.lastSeq ?? null;
    return { objects: checkpoints.length, problems: problems.sort(), next };
  }

  *#listCheckpoints(): Generator<Checkpoint> {
    for (let afterSeq: number | undefined = 0; afterSeq !== undefined; ) {
      const seq: number = afterSeq;
      const page = this.#transact((scope) => readCheckpointsAfter(scope, seq, CHECKPOINTS_AT_ONCE));
      yield* page;
      afterSeq = page.at(-1)?.lastSeq;
    }
  }

  async #readInTurn(checkpoint: Checkpoint): Promise<string[]> {
    if (this.#waitingReads >= MAX_WAITING_READS) {
      const message = "Too many pages of old ledger entries are being read at once. Try again shortly.";
      throw new CapstanError("rate_limited", message, { retryAfterSeconds: 1 });
    }
    this.#waitingReads++;
    const read = this.#lastRead.then(() => readLines(this.#stores.bucket, checkpoint));
    this.#lastRead = read.then(
      () => {},
      () => {},
    );
    try {
      return await read;
    } catch (error) {
      if (!(error instanceof ArchiveFault)) throw error;
      logFailure("ledger_archive_damaged", error);
      const message = `Ledger entries ${checkpoint.firstSeq} to ${checkpoint.lastSeq} cannot be read from the archive. Tell the operator.`;
      throw new CapstanError("internal_error", message);
    } finally {
      this.#waitingReads--;
    }
  }
}
