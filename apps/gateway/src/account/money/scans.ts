// Reconciliation adds up a large table over several calls, and jobs change the table in between. A scan is the sum of
// the rows read so far. Each ledger entry corrects the scans that have passed its row, so at its end a scan holds what
// the table adds up to at that instant.
import type { Book } from "@capstan/protocol";
import { type Column, numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import type { Scope } from "../scope.ts";

/** The books whose balance is also the sum of another table. */
export const CONFIRMED_BOOKS = [
  "held",
  "earnings_pending",
  "payments",
  "returned",
  "transfers",
  "paid_out",
  "paid_by_hand",
  "refunds",
] as const satisfies Book[];
export type ConfirmedBook = (typeof CONFIRMED_BOOKS)[number];

/** The key by which a scan orders its table: a job's `seq`, a maturing sale's job id, or an item's id. */
export type RowKey = string | number;

/** The part of an entry's amount that is due to one row. */
export interface RowAmount {
  key: RowKey;
  micros: number;
}

export interface Scan {
  lastKey: RowKey;
  micros: number;
}

/** A scan that has not moved for this long is taken to be abandoned. */
const IDLE_MS = 5 * 60_000;

export const rowKeyColumn: Column<RowKey> = {
  read: (stored) => (typeof stored === "number" ? stored : textColumn.read(stored)),
  write: (key) => key,
};

const scanTable = new Table("scans", {
  book: textColumn,
  run: textColumn,
  lastKey: rowKeyColumn,
  micros: numberColumn,
  expiresMs: numberColumn,
});

/** Removes and returns a scan. If there is none, the table must be read from its start. */
export function takeScan({ db, nowMs }: Scope, book: ConfirmedBook, run: string): Scan | undefined {
  scanTable.delete(db, "WHERE expires_ms <= ?", nowMs);
  return scanTable.deleteReturning(db, ["lastKey", "micros"], "WHERE book = ? AND run = ?", book, run)[0];
}

export function saveScan({ db, nowMs }: Scope, book: ConfirmedBook, run: string, scan: Scan): void {
  scanTable.insert(db, { book, run, ...scan, expiresMs: nowMs + IDLE_MS });
}

/**
 * Tells the scans of a book that an entry has added to it (`sign` 1) or taken from it (-1).
 * If the entry does not name its rows, those scans start again.
 */
export function correctScans({ db, nowMs }: Scope, book: Book, sign: 1 | -1, rows?: RowAmount[]): void {
  if (!CONFIRMED_BOOKS.some((confirmed) => confirmed === book)) return;
  if (!rows) {
    scanTable.delete(db, "WHERE book = ?", book);
    return;
  }
  const sql = "UPDATE scans SET micros = micros + ? WHERE book = ? AND last_key >= ? AND expires_ms > ?";
  for (const { key, micros } of rows) db.run(sql, sign * micros, book, key, nowMs);
}
