import { LIMITS, type PageQuery, WalletEntryType } from "@capstan/protocol";
import { enumColumn, nullable, numberColumn, textColumn } from "../../platform/durable/columns.ts";
import type { Idempotency } from "../../platform/durable/idempotency.ts";
import { type Row, Table } from "../../platform/durable/table.ts";
import { newId } from "../../platform/ids.ts";
import type { Page } from "../../platform/page.ts";
import { DAY_MS } from "../../platform/time.ts";
import {
  EMPTY_POSITION,
  POSITION_COLUMNS,
  POSITION_KEYS,
  type Position,
  readWallet,
  saveWallet,
} from "../access/wallet-store.ts";
import type { Scope } from "../scope.ts";

/** A job makes at most four entries, so removing this many as each job ends outruns them. */
const PRUNED_AT_ONCE = 16;
const ERASED_AT_ONCE = 1000;

/** A checkpoint is the position after the last entry that was removed. Reconciliation starts from it. */
const checkpointTable = new Table("wallet_checkpoints", POSITION_COLUMNS);

const ENTRY_COLUMNS = {
  ...POSITION_COLUMNS,
  id: textColumn,
  type: enumColumn(WalletEntryType),
  amountMicros: numberColumn,
  jobId: nullable(textColumn),
  reason: nullable(textColumn),
  createdMs: numberColumn,
  requestKey: nullable(textColumn),
  fingerprint: nullable(textColumn),
};
const ENTRY_KEYS = [
  ...POSITION_KEYS,
  "customer",
  "id",
  "type",
  "amountMicros",
  "jobId",
  "reason",
  "createdMs",
] as const;
const entryTable = new Table("wallet_entries", ENTRY_COLUMNS);

export type StoredEntry = Pick<Row<typeof ENTRY_COLUMNS>, (typeof ENTRY_KEYS)[number]>;

/** Whether each type of entry adds its amount to what is available and what is held, or takes it away. */
const SIGNS: Record<WalletEntryType, { available: number; held: number }> = {
  credit: { available: 1, held: 0 },
  debit: { available: -1, held: 0 },
  hold: { available: -1, held: 1 },
  charge: { available: 0, held: -1 },
  release: { available: 1, held: -1 },
  refund: { available: 1, held: 0 },
};

export const afterEntry = (position: Position, type: WalletEntryType, amountMicros: number): Position => ({
  seq: position.seq + 1,
  availableMicros: position.availableMicros + SIGNS[type].available * amountMicros,
  heldMicros: position.heldMicros + SIGNS[type].held * amountMicros,
});

export const readCheckpoint = ({ db }: Scope, customer: string): Position =>
  checkpointTable.first(db, POSITION_KEYS, "WHERE customer = ?", customer) ?? EMPTY_POSITION;

/** Appends an entry, whose amount must be positive. The table's checks abort a transaction that would overdraw. */
export function postWalletEntry(
  scope: Scope,
  customer: string,
  type: WalletEntryType,
  amountMicros: number,
  subject: { jobId: string } | { reason: string | null; idempotency: Idempotency },
): StoredEntry {
  const { db, nowMs: createdMs } = scope;
  const position = afterEntry(readWallet(scope, customer), type, amountMicros);
  saveWallet(scope, customer, position);
  const { jobId, reason, idempotency } = { jobId: null, reason: null, idempotency: null, ...subject };
  const entry = { ...position, customer, id: newId("txn"), type, amountMicros, jobId, reason, createdMs };
  entryTable.insert(db, {
    ...entry,
    requestKey: idempotency?.key ?? null,
    fingerprint: idempotency?.fingerprint ?? null,
  });
  return entry;
}

export const findEntryByRequest = ({ db }: Scope, customer: string, requestKey: string) =>
  entryTable.first(
    db,
    [...ENTRY_KEYS, "fingerprint"],
    "WHERE customer = ? AND request_key = ?",
    customer,
    requestKey,
  );

/** Finds what a wallet was charged for a job. The entry was made in the transaction that ended the job. */
export const findChargeEntry = ({ db }: Scope, jobId: string, endedMs: number) =>
  entryTable.first(
    db,
    ["amountMicros"],
    "INDEXED BY wallet_entries_by_age WHERE job_id = ? AND type = 'charge' AND created_ms = ? LIMIT 1",
    jobId,
    endedMs,
  );

/** Reads one customer's entries, newest first. */
export const readWalletEntryPage = ({ db }: Scope, customer: string, query: PageQuery): Page<StoredEntry> =>
  entryTable.page(db, ENTRY_KEYS, query, { customer });

export const readEntriesAfter = (
  { db }: Scope,
  customer: string,
  seq: number,
  count: number,
): StoredEntry[] =>
  entryTable.all(db, ENTRY_KEYS, "WHERE customer = ? AND seq > ? ORDER BY seq LIMIT ?", customer, seq, count);

/** Reads a page of every wallet's entries, for an export. A cursor is a customer's `id`, a dot and an entry's number. */
export function readAllEntriesPage({ db }: Scope, cursor: string | undefined): Page<StoredEntry> {
  const [customer = "", seq] = cursor?.split(".") ?? [];
  const clause = "WHERE (customer, seq) > (?, ?) ORDER BY customer, seq LIMIT ?";
  const items = entryTable.all(db, ENTRY_KEYS, clause, customer, Number(seq) || 0, LIMITS.pageSize);
  const last = items[LIMITS.pageSize - 1];
  return { items, nextCursor: last ? `${last.customer}.${last.seq}` : null };
}

/** Removes a few of the oldest entries that jobs made, if they are old enough. Credits and debits are never removed. */
export function pruneWalletEntries(scope: Scope): void {
  const { db, nowMs } = scope;
  const clause = "WHERE job_id IS NOT NULL AND created_ms < ? ORDER BY created_ms LIMIT ?";
  const beforeMs = nowMs - LIMITS.walletEntryDays * DAY_MS;
  for (const old of entryTable.all(db, ["customer", ...POSITION_KEYS], clause, beforeMs, PRUNED_AT_ONCE)) {
    entryTable.delete(db, "WHERE customer = ? AND seq = ?", old.customer, old.seq);
    if (old.seq > readCheckpoint(scope, old.customer).seq) checkpointTable.replace(db, old);
  }
}

/**
 * Erases a batch of the reasons in a customer's wallet, which are its only text. Returns false once there was none left.
 * The amounts stay. The fingerprint goes too, because it is a hash of the reason.
 */
export function eraseWalletReasons({ db }: Scope, customer: string): boolean {
  const sql = `UPDATE wallet_entries SET reason = NULL, fingerprint = NULL WHERE customer = ?1 AND seq IN (
    SELECT seq FROM wallet_entries INDEXED BY wallet_reasons WHERE customer = ?1 AND reason IS NOT NULL LIMIT ?2) RETURNING 1`;
  return db.all(sql, customer, ERASED_AT_ONCE).length > 0;
}

/** Deletes a batch of all wallets' entries, as the organization is erased. Returns false once there was none left. */
export function eraseWalletEntries({ db }: Scope): boolean {
  const sql =
    "DELETE FROM wallet_entries WHERE (customer, seq) IN (SELECT customer, seq FROM wallet_entries LIMIT ?) RETURNING 1";
  return db.all(sql, ERASED_AT_ONCE).length > 0;
}
