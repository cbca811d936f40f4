import type { Database } from "./database.ts";

/** Of each kind, in one ring of the alarm. It rings again at once if more are due. */
export const DUE_BATCH = 200;

/** The earliest `due_ms` in any of the tables, or `Infinity`. Each needs an index on that column. */
export function earliestDueMs(db: Database, tables: string[]): number {
  const row = db.first<Record<string, number | null>>(
    `SELECT ${tables.map((table) => `(SELECT min(due_ms) FROM ${table}) AS ${table}`).join(", ")}`,
  );
  return Math.min(...Object.values(row ?? {}).map((dueMs) => dueMs ?? Infinity));
}

/** Deletes a batch of rows that are due, and returns their keys. */
export function takeDue(
  { db, nowMs }: { db: Database; nowMs: number },
  table: string,
  key: string,
): string[] {
  const sql = `DELETE FROM ${table} WHERE ${key} IN (SELECT ${key} FROM ${table} WHERE due_ms <= ? LIMIT ?) RETURNING ${key} AS key`;
  return db.all<{ key: string }>(sql, nowMs, DUE_BATCH).map((row) => row.key);
}
