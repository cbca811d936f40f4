// Stripe lists balance transactions newest first. A pass reads back from the newest to a little before the end of the
// previous pass, a page at a time, and any request may continue it.
import { nullable, numberColumn, textColumn } from "../platform/durable/columns.ts";
import { defineDocument } from "../platform/durable/document.ts";
import { queryRows, Table } from "../platform/durable/table.ts";
import { type Movement, type MovementPage, STRIPE_BOOKS } from "../platform/stripe/balance.ts";
import type { StripeMode } from "../platform/stripe/mode.ts";
import { addToBooks, clearBooks, type Store } from "./totals.ts";

/**
 * Each pass reads this much of the previous one again, in case a transaction was listed late. It is also how long a
 * ledger may take to learn of a transaction.
 */
export const RECENT_MS = 3600_000;
const TOTALS_PAGE_ROWS = 1000;
/** The end of a pass forgets at most this many transactions. The rest wait for the next. */
const FORGET_ROWS = 2000;

export interface ReadingPosition {
  mode: StripeMode | null;
  /** Counts the pages recorded, so that a page which two requests have read is recorded once. */
  pages: number;
  /** Every transaction from before this time has been counted. It is null until the first page. */
  sinceMs: number | null;
  /** The id of the last transaction that this pass has read, or null between two passes. */
  after: string | null;
  newestMs: number;
  /** How many transactions were in another currency, with no rate to dollars. */
  unconverted: number;
}

const START: ReadingPosition = {
  mode: null,
  pages: 0,
  sinceMs: null,
  after: null,
  newestMs: 0,
  unconverted: 0,
};
const position = defineDocument("stripe_reading", START);

const recentTable = new Table("stripe_recent", {
  id: textColumn,
  organization: nullable(textColumn),
  book: nullable(textColumn),
  micros: numberColumn,
  createdMs: numberColumn,
});

const TOTAL_COLUMNS = {
  organization: textColumn,
  book: textColumn,
  micros: numberColumn,
  /** What the recent transactions added to `micros`, and what they took from it as a negative amount. */
  addedMicros: numberColumn,
  takenMicros: numberColumn,
};
const recentSum = (part: string) => `(SELECT coalesce(sum(${part}), 0) FROM stripe_recent AS recent
  WHERE (recent.organization, recent.book) = (total.organization, total.book) AND created_ms >= ?3)`;
const TOTALS_SQL = `SELECT organization, book, micros, ${recentSum("max(recent.micros, 0)")} AS added_micros,
  ${recentSum("min(recent.micros, 0)")} AS taken_micros
  FROM stripe_totals AS total WHERE (organization, book) > (?1, ?2) ORDER BY 1, 2 LIMIT ${TOTALS_PAGE_ROWS}`;

/** What Stripe has moved for one organization, in the terms of one book of its ledger. */
export interface StripeTotal {
  organization: string;
  book: string;
  micros: number;
  addedMicros: number;
  takenMicros: number;
}

function countMovements(store: Store, movements: Movement[], keptFromMs: number): void {
  const { db } = store;
  addToBooks(store, movements);
  for (const { id, createdMs, ledger } of movements) {
    if (createdMs >= keptFromMs)
      recentTable.insert(db, { id, createdMs, organization: null, book: null, micros: 0, ...ledger });
    if (!ledger) continue;
    const sql =
      "INSERT INTO stripe_totals VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET micros = micros + excluded.micros";
    db.run(sql, ledger.organization, ledger.book, ledger.micros);
  }
}

export const stripeBookOperations = {
  /** A gateway that has moved no test money may go live. What was read in test mode is then forgotten. */
  readStripePosition(store: Store, mode: StripeMode): ReadingPosition {
    const present = position.read(store);
    if (present.mode === mode) return present;
    clearBooks(store, STRIPE_BOOKS);
    for (const table of ["stripe_totals", "stripe_recent"]) store.db.run(`DELETE FROM ${table}`);
    return position.update(store, { ...START, mode, pages: present.pages + 1 });
  },

  countUnconverted: (store: Store): number => position.read(store).unconverted,

  /** Records the page that was read at `from`, unless another request already has. */
  recordStripePage(
    store: Store,
    from: Pick<ReadingPosition, "pages"> & { sinceMs: number },
    { movements, hasMore }: MovementPage,
  ): { position: ReadingPosition; isAccepted: boolean } {
    const { db } = store;
    const before = position.read(store);
    if (before.pages !== from.pages) return { position: before, isAccepted: false };
    const newestMs = Math.max(before.newestMs, ...movements.map(({ createdMs }) => createdMs));
    const nextSinceMs = Math.max(from.sinceMs, newestMs - RECENT_MS);
    const unseen = movements.filter(({ id }) => !recentTable.first(db, ["id"], "WHERE id = ?", id));
    countMovements(store, unseen, nextSinceMs);
    const old = "WHERE id IN (SELECT id FROM stripe_recent WHERE created_ms < ? LIMIT ?)";
    if (!hasMore) recentTable.delete(db, old, nextSinceMs, FORGET_ROWS);
    const after = position.update(store, {
      pages: before.pages + 1,
      sinceMs: hasMore ? from.sinceMs : nextSinceMs,
      after: hasMore ? (movements.at(-1)?.id ?? null) : null,
      newestMs,
      unconverted: before.unconverted + unseen.filter(({ unconverted }) => unconverted).length,
    });
    return { position: after, isAccepted: true };
  },

  /** Reads the totals that follow one. A transaction is recent if it was made at `recentFromMs` or later. */
  readStripeTotals: ({ db }: Store, after: StripeTotal | null, recentFromMs: number): StripeTotal[] =>
    queryRows(db, TOTAL_COLUMNS, TOTALS_SQL, after?.organization ?? "", after?.book ?? "", recentFromMs),
};
