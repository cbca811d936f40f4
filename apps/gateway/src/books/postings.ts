import { CapstanError, formatMicros, LIMITS } from "@capstan/protocol";
import { nullable, numberColumn, textColumn } from "../platform/durable/columns.ts";
import { idempotencyMismatch } from "../platform/durable/idempotency.ts";
import { Table } from "../platform/durable/table.ts";
import { calendarWindow, DAY_MS, isoDay } from "../platform/time.ts";
import { addToBooks, type OperatorBook, readTotals, type Store } from "./totals.ts";

/** An amount for one of the operator's books. It is counted once, however often its `id` is sent. */
export interface Posting {
  id: string;
  micros: number;
  createdMs: number;
}

export type NotedPosting = Posting & { reason: string | null };

const KEYS = ["id", "micros", "reason", "createdMs"] as const;
const postingTable = new Table("postings", {
  id: textColumn,
  book: textColumn,
  micros: numberColumn,
  reason: nullable(textColumn),
  createdMs: numberColumn,
});

const findPosting = ({ db }: Store, id: string): NotedPosting | undefined =>
  postingTable.first(db, KEYS, "WHERE id = ?", id);

/** Returns the earlier posting if this is a repeat. */
function post(
  store: Store,
  book: OperatorBook,
  posting: Posting,
  reason: string | null = null,
): NotedPosting {
  const earlier = findPosting(store, posting.id);
  if (earlier) return earlier;
  postingTable.insert(store.db, { ...posting, book, reason });
  addToBooks(store, [{ createdMs: posting.createdMs, totals: { [book]: posting.micros } }]);
  return { ...posting, reason };
}

export const postingOperations = {
  recordBadDebt(store: Store, postings: Posting[]): void {
    for (const posting of postings) post(store, "bad_debt", posting);
  },

  recordTaxPayment(store: Store, id: string, micros: number, reason: string): NotedPosting {
    const posting = post(store, "tax_paid", { id, micros, createdMs: store.nowMs }, reason);
    if (posting.micros !== micros || posting.reason !== reason) throw idempotencyMismatch();
    return posting;
  },

  /** Lists the latest, newest first. */
  listTaxPayments: ({ db }: Store): NotedPosting[] =>
    postingTable.all(
      db,
      KEYS,
      "WHERE book = 'tax_paid' ORDER BY created_ms DESC LIMIT ?",
      LIMITS.reportPageSize,
    ),

  /**
   * Counts promotional credit towards this month's budget. A negative amount frees what this month has used.
   * Returns false for a repeat. An account takes a request for a new one after a day, and so does this.
   */
  countPromotion(store: Store, id: string, micros: number, budgetMicros: number): boolean {
    const expired = "WHERE id = ? AND created_ms <= ?";
    postingTable.delete(store.db, expired, id, store.nowMs - DAY_MS);
    if (findPosting(store, id)) return false;
    const usedMicros =
      readTotals(store, isoDay(calendarWindow("month", store.nowMs).startMs)).promotions ?? 0;
    if (micros > 0 && usedMicros + micros > budgetMicros)
      throw new CapstanError(
        "conflict",
        `PROMOTIONAL_BUDGET_USD allows ${formatMicros(budgetMicros)} of promotional credit a month, and ${formatMicros(usedMicros)} has been granted. ` +
          'Credit that is paid for has the `kind` "invoiced".',
      );
    post(store, "promotions", { id, micros: Math.max(micros, 0 - usedMicros), createdMs: store.nowMs });
    return true;
  },

  /** Undoes `countPromotion`, for a grant that was refused. */
  forgetPromotion(store: Store, id: string): void {
    for (const { micros, createdMs } of postingTable.deleteReturning(store.db, KEYS, "WHERE id = ?", id))
      addToBooks(store, [{ createdMs, totals: { promotions: -micros } }]);
  },
};
