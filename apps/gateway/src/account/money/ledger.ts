import { Book, EntryType, type PageQuery } from "@capstan/protocol";
import {
  enumColumn,
  nullable,
  numberColumn,
  textColumn,
  withDefault,
} from "../../platform/durable/columns.ts";
import { createOnce, type Idempotency } from "../../platform/durable/idempotency.ts";
import { queryNumber, type Row, Table } from "../../platform/durable/table.ts";
import { newId } from "../../platform/ids.ts";
import type { Page } from "../../platform/page.ts";
import type { Scope } from "../scope.ts";
import { ensureUpkeep } from "../upkeep.ts";
import type { Balances } from "./books.ts";
import { correctScans, type RowAmount, type RowKey } from "./scans.ts";

/** Old entries move to R2 this many at a time. A ledger with no more than this is never archived. */
export const ARCHIVE_ENTRIES = 4000;

/**
 * Each type of entry moves an amount from one book to another, so an account's books always sum to zero.
 * `funding`, `payments`, `returned` and `paid_out` stand for money that enters or leaves the marketplace.
 * One account's `spent` is matched by other accounts' `sales`, and its `refunds` by their `reversals`.
 */
export const BOOKS_BY_ENTRY_TYPE = {
  credit: { from: "funding", to: "available" },
  credit_removed: { from: "available", to: "funding" },
  invoiced_credit: { from: "invoiced", to: "available" },
  invoiced_credit_removed: { from: "available", to: "invoiced" },
  debt_written_off: { from: "bad_debt", to: "available" },
  debt_recovered: { from: "available", to: "bad_debt" },
  earnings_debt_written_off: { from: "earnings_bad_debt", to: "earnings_available" },
  earnings_debt_recovered: { from: "earnings_available", to: "earnings_bad_debt" },
  top_up: { from: "payments", to: "available" },
  tax: { from: "payments", to: "tax" },
  clawback: { from: "available", to: "returned" },
  clawback_undone: { from: "returned", to: "available" },
  tax_returned: { from: "tax", to: "returned" },
  tax_return_undone: { from: "returned", to: "tax" },
  hold: { from: "available", to: "held" },
  release: { from: "held", to: "available" },
  charge: { from: "held", to: "spent" },
  refund: { from: "refunds", to: "available" },
  earning: { from: "sales", to: "earnings_pending" },
  fee: { from: "sales", to: "fees" },
  earning_reversed: { from: "earnings_pending", to: "reversals" },
  matured_earning_reversed: { from: "earnings_available", to: "reversals" },
  fee_reversed: { from: "fees", to: "reversals" },
  maturity: { from: "earnings_pending", to: "earnings_available" },
  earning_held: { from: "earnings_available", to: "earnings_pending" },
  conversion: { from: "earnings_available", to: "available" },
  payout: { from: "earnings_available", to: "transfers" },
  payout_paid: { from: "transfers", to: "paid_out" },
  payout_failed: { from: "transfers", to: "earnings_available" },
  payout_reversed: { from: "paid_out", to: "earnings_available" },
  payout_by_hand: { from: "earnings_available", to: "paid_by_hand" },
  payout_by_hand_undone: { from: "paid_by_hand", to: "earnings_available" },
} as const satisfies Record<EntryType, { from: Book; to: Book }>;

const ENTRY_COLUMNS = {
  seq: withDefault(numberColumn),
  id: textColumn,
  type: enumColumn(EntryType),
  from: { ...enumColumn(Book), name: "from_book" },
  to: { ...enumColumn(Book), name: "to_book" },
  amountMicros: numberColumn,
  jobId: nullable(textColumn),
  reason: nullable(textColumn),
  createdMs: numberColumn,
};
const ENTRY_KEYS = [
  "seq",
  "id",
  "type",
  "from",
  "to",
  "amountMicros",
  "jobId",
  "reason",
  "createdMs",
] as const;
const ledgerTable = new Table("ledger", ENTRY_COLUMNS);

export type Entry = Row<typeof ENTRY_COLUMNS>;

const BOOK_COLUMNS = { book: enumColumn(Book), balanceMicros: numberColumn };
const bookTable = new Table("books", BOOK_COLUMNS);

export type { Balances };

/** Money that enters one of these books first repays the debt that was written off there. */
const RECOVERIES: Partial<Record<Book, EntryType>> = {
  available: "debt_recovered",
  earnings_available: "earnings_debt_recovered",
};
const BAD_DEBT_BOOKS: Book[] = ["bad_debt", "earnings_bad_debt"];
/** A gift, a write-off and a hold that is freed are not income. */
const NOT_INCOME: Book[] = ["funding", "held", ...BAD_DEBT_BOOKS];

interface Subject {
  jobId?: string;
  reason?: string;
  /**
   * The row that the entry is due to, in the table that confirms its book, or the part that is due to each of several.
   * It lets a reconciliation that is reading that table go on, where it would otherwise start the table again.
   */
  row?: RowKey | RowAmount[];
}

/**
 * Appends an entry to the ledger.
 * An amount of zero appends nothing, and a negative amount aborts the transaction.
 */
export function postEntry(
  scope: Scope,
  type: EntryType,
  amountMicros: number,
  { jobId, reason, row }: Subject,
): void {
  if (amountMicros === 0) return;
  const { db, nowMs } = scope;
  const { from, to } = BOOKS_BY_ENTRY_TYPE[type];
  db.run(
    `INSERT INTO books (book, balance_micros) VALUES (?, ?), (?, ?)
     ON CONFLICT DO UPDATE SET balance_micros = balance_micros + excluded.balance_micros`,
    from,
    -amountMicros,
    to,
    amountMicros,
  );
  const entry = { type, from, to, amountMicros, jobId: jobId ?? null, reason: reason ?? null };
  const id = newId("txn");
  const stored = ledgerTable.insertReturning(db, { id, ...entry, createdMs: nowMs }, ["seq"]);
  if (stored && stored.seq > 1 && stored.seq % ARCHIVE_ENTRIES === 1) {
    ensureUpkeep(scope, "archive_ledger");
    ensureUpkeep(scope, "total_days");
  }

  const rows = row === undefined || Array.isArray(row) ? row : [{ key: row, micros: amountMicros }];
  correctScans(scope, from, -1, rows);
  correctScans(scope, to, 1, rows);

  if (BAD_DEBT_BOOKS.includes(from) || BAD_DEBT_BOOKS.includes(to)) {
    const micros = BAD_DEBT_BOOKS.includes(from) ? amountMicros : -amountMicros;
    scope.outbox.add("losses", { id, micros, createdMs: nowMs });
  } else if (!NOT_INCOME.includes(from)) recoverDebt(scope, to, amountMicros);
}

function recoverDebt(scope: Scope, book: Book, incomeMicros: number): void {
  const type = RECOVERIES[book];
  if (!type) return;
  const balances = readBalances(scope);
  const micros = Math.min(incomeMicros, balances[book], 0 - balances[BOOKS_BY_ENTRY_TYPE[type].to]);
  if (micros > 0) postEntry(scope, type, micros, {});
}

function toBalances(rows: Row<typeof BOOK_COLUMNS>[]): Balances {
  const balances = Object.fromEntries(Book.options.map((book) => [book, 0])) as Balances;
  for (const { book, balanceMicros } of rows) balances[book] += balanceMicros;
  return balances;
}

/** Reads each book's running total. The totals are stored so that admitting a job reads no entries. */
export const readBalances = ({ db }: Scope): Balances =>
  toBalances(bookTable.all(db, ["book", "balanceMicros"]));

type Amount = Pick<Entry, "from" | "to" | "amountMicros">;

/** Returns what these entries add to each book. */
export function sumEntries(entries: Amount[]): Balances {
  const sums = toBalances([]);
  for (const { from, to, amountMicros } of entries) {
    sums[from] -= amountMicros;
    sums[to] += amountMicros;
  }
  return sums;
}

export const readAmountsAfter = ({ db }: Scope, seq: number, count: number): (Amount & { seq: number })[] =>
  ledgerTable.all(
    db,
    ["seq", "from", "to", "amountMicros"],
    "WHERE seq > ? ORDER BY seq LIMIT ?",
    seq,
    count,
  );

export const findEntryAfter = ({ db }: Scope, seq: number): Pick<Entry, "seq" | "createdMs"> | undefined =>
  ledgerTable.first(db, ["seq", "createdMs"], "WHERE seq > ? ORDER BY seq LIMIT 1", seq);

export const readEntries = ({ db }: Scope, firstSeq: number, lastSeq: number): Entry[] =>
  ledgerTable.all(db, ENTRY_KEYS, "WHERE seq BETWEEN ? AND ? ORDER BY seq", firstSeq, lastSeq);

export const deleteEntries = ({ db }: Scope, firstSeq: number, lastSeq: number): void =>
  ledgerTable.delete(db, "WHERE seq BETWEEN ? AND ?", firstSeq, lastSeq);

/**
 * Calls `append`, whose last call of `postEntry` must be for the entry wanted, and returns that entry.
 * If the request is a repeat, it returns the earlier entry instead.
 */
export function postEntryOnce(scope: Scope, idempotency: Idempotency, append: () => void): Entry {
  const { db } = scope;
  const seq = createOnce(scope, idempotency, () => {
    append();
    const last = "SELECT seq FROM ledger WHERE type NOT IN (?, ?) ORDER BY seq DESC LIMIT 1";
    return String(queryNumber(db, last, ...Object.values(RECOVERIES)));
  });
  const entry = ledgerTable.first(db, ENTRY_KEYS, "WHERE seq = ?", Number(seq));
  if (!entry) throw new Error(`The ledger has no entry ${seq}`);
  return entry;
}

/**
 * These conditions repeat the text of the ledger's partial indexes, because SQLite uses one only on an exact
 * match.
 */
const INDEX_CONDITIONS = { sales: "from_book = 'sales'", reversals: "to_book = 'reversals'" };

/** Looks only among the entries that have not been archived. */
export const hasEntry = ({ db }: Scope, book: keyof typeof INDEX_CONDITIONS, jobId: string): boolean =>
  ledgerTable.first(db, ["jobId"], `WHERE ${INDEX_CONDITIONS[book]} AND job_id = ? LIMIT 1`, jobId) !==
  undefined;

export const readEntryPage = ({ db }: Scope, query: PageQuery): Page<Entry> =>
  ledgerTable.page(db, ENTRY_KEYS, query);
