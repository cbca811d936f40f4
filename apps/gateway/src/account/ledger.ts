import type { Book, EntryType, PageQuery } from "@capstan/protocol";
import { newId } from "../ids.ts";
import { type Page, readPage } from "../objects/page.ts";
import type { Scope } from "./scope.ts";

/**
 * Each type of entry moves an amount from one book to another, so an account's books always sum to zero.
 * `funding` faces the outside world. One account's `spent` is matched by other accounts' `sales`.
 */
const MOVES = {
  credit: { from: "funding", to: "available" },
  hold: { from: "available", to: "held" },
  release: { from: "held", to: "available" },
  charge: { from: "held", to: "spent" },
  earning: { from: "sales", to: "earnings_pending" },
  fee: { from: "sales", to: "fees" },
} as const satisfies Record<EntryType, { from: Book; to: Book }>;

export interface Entry {
  seq: number;
  id: string;
  type: EntryType;
  from: Book;
  to: Book;
  amountMicros: number;
  jobId: string | null;
  reason: string | null;
  createdMs: number;
}

export type Balances = Record<Book, number>;

const ENTRY_COLUMNS = `seq, id, type, from_book AS "from", to_book AS "to", amount_micros AS amountMicros,
  job_id AS jobId, reason, created_ms AS createdMs`;

/** Appends an entry. An amount of zero makes none, and a negative one aborts the transaction. */
export function post(
  { db, nowMs }: Scope,
  type: EntryType,
  amountMicros: number,
  about: { jobId?: string; reason?: string },
): Entry | undefined {
  if (amountMicros === 0) return undefined;
  const { from, to } = MOVES[type];
  db.run(
    `INSERT INTO books VALUES (?, ?), (?, ?)
     ON CONFLICT DO UPDATE SET balance_micros = balance_micros + excluded.balance_micros`,
    from,
    -amountMicros,
    to,
    amountMicros,
  );
  return db.first<Entry>(
    `INSERT INTO ledger (id, type, from_book, to_book, amount_micros, job_id, reason, created_ms)
     VALUES (?, ?, ?, ?, ?, ?, ?, ?) RETURNING ${ENTRY_COLUMNS}`,
    newId("txn"),
    type,
    from,
    to,
    amountMicros,
    about.jobId ?? null,
    about.reason ?? null,
    nowMs,
  );
}

function toBalances(rows: { book: Book; micros: number }[]): Balances {
  const balances: Balances = {
    funding: 0,
    available: 0,
    held: 0,
    spent: 0,
    sales: 0,
    fees: 0,
    earnings_pending: 0,
    earnings_available: 0,
  };
  for (const { book, micros } of rows) balances[book] += micros;
  return balances;
}

/** The running totals, which are kept so that admitting a job reads no history. */
export const balances = ({ db }: Scope): Balances =>
  toBalances(db.all("SELECT book, balance_micros AS micros FROM books"));

/** The same totals, added up from every entry. */
export const recomputeBalances = ({ db }: Scope): Balances =>
  toBalances(
    db.all(
      `SELECT to_book AS book, sum(amount_micros) AS micros FROM ledger GROUP BY to_book
       UNION ALL SELECT from_book, -sum(amount_micros) FROM ledger GROUP BY from_book`,
    ),
  );

export const entryAt = ({ db }: Scope, seq: number): Entry | undefined =>
  db.first<Entry>(`SELECT ${ENTRY_COLUMNS} FROM ledger WHERE seq = ?`, seq);

export const hasSale = ({ db }: Scope, jobId: string): boolean =>
  db.first("SELECT 1 FROM ledger WHERE from_book = 'sales' AND job_id = ? LIMIT 1", jobId) !== undefined;

export const pageOfEntries = ({ db }: Scope, query: PageQuery): Page<Entry> =>
  readPage(db, `SELECT ${ENTRY_COLUMNS} FROM ledger`, {}, query, (entry: Entry) => entry);
