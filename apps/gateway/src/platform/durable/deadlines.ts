import { numberColumn } from "./columns.ts";
import type { Database } from "./database.ts";

/**
 * One run of the alarm handles at most this many due rows of each table.
 * The alarm fires again at once if more are due.
 */
export const DUE_BATCH = 200;

/** The `due_ms` of a row that is never due. It is the last instant that a `Date` can hold. */
export const NEVER_MS = 8.64e15;

/** Returns the earliest `due_ms` of each table. Each needs an index on that column. */
function readDueTimes(db: Database, tables: string[]): number[] {
  const minimums = tables.map((table) => `(SELECT min(due_ms) FROM ${table}) AS ${table}`).join(", ");
  const row = db.first(`SELECT ${minimums}`) ?? {};
  return tables.map((table) => numberColumn.read(row[table] ?? NEVER_MS));
}

/** Returns the earliest `due_ms` in any of the tables, or `Infinity`. */
export function earliestDueMs(db: Database, tables: string[]): number {
  const earliestMs = Math.min(...readDueTimes(db, tables));
  return earliestMs < NEVER_MS ? earliestMs : Infinity;
}

export function listDueTables(db: Database, tables: string[], nowMs: number): string[] {
  const times = readDueTimes(db, tables);
  return tables.filter((_, index) => (times[index] ?? NEVER_MS) <= nowMs);
}

/** Deletes a batch of rows that are due, and returns their keys. */
export function takeDue(
  { db, nowMs }: { db: Database; nowMs: number },
  table: string,
  key: string,
): string[] {
  const sql = `DELETE FROM ${table} WHERE ${key} IN (SELECT ${key} FROM ${table} WHERE due_ms <= ? LIMIT ?) RETURNING ${key} AS key`;
  return db.all(sql, nowMs, DUE_BATCH).map((row) => String(row.key));
}
