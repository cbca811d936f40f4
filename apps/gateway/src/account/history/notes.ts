// The reason for a credit or a write-off is the only text in a ledger that a person writes, so it may be personal data.
// It stays in the `Account` when its entry is archived. It can then be erased, although an archive object never changes.
import type { EntryType } from "@capstan/protocol";
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import type { Entry } from "../money/ledger.ts";
import type { Scope } from "../scope.ts";

const NOTED_TYPES: EntryType[] = [
  "credit",
  "credit_removed",
  "invoiced_credit",
  "invoiced_credit_removed",
  "debt_written_off",
  "earnings_debt_written_off",
];
const HAS_NOTE = `type IN (${NOTED_TYPES.map((type) => `'${type}'`).join(", ")}) AND reason IS NOT NULL`;

const noteTable = new Table("ledger_notes", { seq: numberColumn, reason: textColumn });

export const withoutNote = (entry: Entry): Entry =>
  NOTED_TYPES.includes(entry.type) ? { ...entry, reason: null } : entry;

/** Keeps the notes of the entries that are about to be deleted. */
export function keepNotes({ db }: Scope, firstSeq: number, lastSeq: number): void {
  const sql = `INSERT INTO ledger_notes SELECT seq, reason FROM ledger WHERE seq BETWEEN ? AND ? AND ${HAS_NOTE}`;
  db.run(sql, firstSeq, lastSeq);
}

export function withNote({ db }: Scope, entry: Entry): Entry {
  if (!NOTED_TYPES.includes(entry.type)) return entry;
  return { ...entry, ...noteTable.first(db, ["reason"], "WHERE seq = ?", entry.seq) };
}

/** Removes all personal data from the ledger, live and archived. Every amount and checksum stays as it is. */
export function eraseLedgerNotes({ db }: Scope): void {
  db.run(`UPDATE ledger SET reason = NULL WHERE ${HAS_NOTE}`);
  noteTable.delete(db);
}
