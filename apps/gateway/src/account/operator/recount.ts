import { Book } from "@capstan/protocol";
import { newId } from "../../platform/ids.ts";
import { type Checkpoint, findLastCheckpoint, readCheckpointsAfter } from "../history/checkpoints.ts";
import { rescheduleUpkeep } from "../history/history.ts";
import { promotionSpentMicros } from "../money/grants.ts";
import {
  ARCHIVE_ENTRIES,
  type Balances,
  findEntryAfter,
  readAmountsAfter,
  readBalances,
  sumEntries,
} from "../money/ledger.ts";
import { CONFIRMED_BOOKS, type ConfirmedBook } from "../money/scans.ts";
import { describeBlockedPayouts } from "../payouts/transfers.ts";
import type { Scope } from "../scope.ts";
import { FIRST_WALLET_STEP, recountWallets, type WalletStep } from "../wallets/recount.ts";
import { CONFIRMING_TABLES, scanPage, TABLE_PAGE_ROWS } from "./confirming-tables.ts";
import { findStuckPayouts, type StuckPayouts } from "./stuck-payouts.ts";

/** A call starts no further page once it has read this many rows. A small account therefore needs one call. */
const ROWS_TO_END_CALL = 1000;
const BEFORE_FIRST_SEQ = Number.MIN_SAFE_INTEGER;
const BROKEN_CHECKPOINTS = "The ledger's checkpoints leave out some entries, or overlap.";

/** The result of checking one account's ledger. */
export interface Recount {
  /** The balances as added up from the ledger's checkpoints and entries. */
  balances: Balances;
  problems: string[];
}

/** What a recount adds at its end. An `Account` of an earlier release leaves it out. */
export interface AccountFacts {
  promotionSpentMicros: number;
  stuckPayouts: StuckPayouts | null;
}

/** How far a recount has come. The caller passes it from each call to the next, so a call is safe to repeat. */
export interface RecountProgress extends Recount {
  /** Tells this recount's scans from those of another that runs at the same time. */
  run: string;
  /** `balances` holds the entries up to this one. */
  throughSeq: number;
  /** Whether the last page was of entries, and not of checkpoints. */
  endsInEntries: boolean;
  entries: number;
  hasArchive: boolean;
  /** The customers' wallets are checked first. This is null once they have been. */
  walletStep: WalletStep | null;
  /** How far the sum of each book's entries is from its running total. It is null until the last entry has been added. */
  drift: Balances | null;
  /** The books that have yet to be compared with their tables. The recount has ended when there are none. */
  unconfirmed: ConfirmedBook[];
  facts?: AccountFacts;
}

const startRecount = (): RecountProgress => ({
  run: newId("req"),
  balances: sumEntries([]),
  problems: [],
  throughSeq: BEFORE_FIRST_SEQ,
  endsInEntries: false,
  entries: 0,
  hasArchive: false,
  walletStep: FIRST_WALLET_STEP,
  drift: null,
  unconfirmed: [...CONFIRMED_BOOKS],
});

function addSums({ balances }: Recount, sums: Checkpoint["sums"]): void {
  for (const book of Book.options) balances[book] += sums[book] ?? 0;
}

function addCheckpoints(progress: RecountProgress, checkpoints: Checkpoint[]): void {
  for (const { firstSeq, lastSeq, sums } of checkpoints) {
    const expectedSeq = Math.max(progress.throughSeq, 0) + 1;
    // Only some of these entries were added before they were archived, and their part of the sums is unknown.
    if (firstSeq < expectedSeq && progress.endsInEntries) {
      Object.assign(progress, startRecount());
      return;
    }
    if (firstSeq !== expectedSeq && !progress.problems.includes(BROKEN_CHECKPOINTS))
      progress.problems.push(BROKEN_CHECKPOINTS);
    progress.endsInEntries = false;
    addSums(progress, sums);
    progress.entries += lastSeq - firstSeq + 1;
    progress.throughSeq = lastSeq;
  }
}

/** Compares the sums with the running totals. It must run in the transaction that added the last entry. */
function compareWithBooks(scope: Scope, progress: RecountProgress): void {
  const [running, summed, drift] = [readBalances(scope), progress.balances, sumEntries([])];
  for (const book of Book.options) {
    drift[book] = summed[book] - running[book];
    if (drift[book] !== 0)
      progress.problems.push(
        `Book ${book} stands at ${running[book]} micro-dollars, but its entries add up to ${summed[book]}.`,
      );
  }
  // Only a payment that was taken back can leave an account in debt.
  if (summed.available + summed.returned < 0)
    progress.problems.push(`The account is overdrawn by ${-summed.available} micro-dollars.`);
  const [archived, first] = [findLastCheckpoint(scope), findEntryAfter(scope, BEFORE_FIRST_SEQ)];
  if (archived && first && first.seq <= archived.lastSeq)
    progress.problems.push(`Entry ${first.seq} is in the ledger, but a checkpoint already stands for it.`);
  progress.problems.push(...describeBlockedPayouts(scope));
  Object.assign(progress, { drift, hasArchive: archived !== undefined });
  rescheduleUpkeep(scope);
}

/**
 * Adds one page of checkpoints or entries, and returns how many rows that was. A page of entries is as long as an
 * archive object, so archiving that overtakes the recount meets it at the end of a page.
 */
function addLedgerPage(scope: Scope, progress: RecountProgress): number {
  const checkpoints = readCheckpointsAfter(scope, progress.throughSeq, TABLE_PAGE_ROWS);
  if (checkpoints.length > 0) {
    addCheckpoints(progress, checkpoints);
    return checkpoints.length;
  }
  const entries = readAmountsAfter(scope, progress.throughSeq, ARCHIVE_ENTRIES);
  addSums(progress, sumEntries(entries));
  progress.endsInEntries = true;
  progress.entries += entries.length;
  progress.throughSeq = entries.at(-1)?.seq ?? progress.throughSeq;
  if (entries.length < ARCHIVE_ENTRIES) compareWithBooks(scope, progress);
  return entries.length;
}

/** Adds one page of the table that confirms a book, and returns how many rows that was. */
function confirmPage(
  scope: Scope,
  progress: RecountProgress,
  book: ConfirmedBook,
  driftMicros: number,
): number {
  const { rows, totalMicros } = scanPage(scope, book, progress.run);
  if (totalMicros === undefined) return rows;
  progress.unconfirmed.shift();
  // An entry moves a book's sum and its running total alike, so this is what the entries add up to by now.
  const summedMicros = readBalances(scope)[book] + driftMicros;
  if (totalMicros !== summedMicros)
    progress.problems.push(
      `The entries of book ${book} add up to ${summedMicros} micro-dollars, but ${CONFIRMING_TABLES[book].description} ${Math.abs(totalMicros)}.`,
    );
  return rows;
}

/**
 * Starts or continues a recount, which adds up the ledger and reports each book that disagrees with its running total
 * or with another table.
 */
function continueRecount(scope: Scope, earlier: RecountProgress | null): RecountProgress {
  const progress = earlier ? structuredClone(earlier) : startRecount();
  for (let rows = 0; rows < ROWS_TO_END_CALL; ) {
    const { drift, unconfirmed } = progress;
    const [book] = unconfirmed;
    if (!book) break;
    if (progress.walletStep) rows += recountWallets(scope, progress.walletStep, progress);
    else rows += drift ? confirmPage(scope, progress, book, drift[book]) : addLedgerPage(scope, progress);
  }
  if (progress.unconfirmed.length === 0)
    progress.facts = {
      promotionSpentMicros: promotionSpentMicros(scope),
      stuckPayouts: findStuckPayouts(scope),
    };
  return progress;
}

export const recountOperations = {
  continueRecount,

  /** Recounts in one call, however long that takes. Only a Worker of an earlier release calls this. */
  recount(scope: Scope): Recount {
    let progress = continueRecount(scope, null);
    while (progress.unconfirmed.length > 0) progress = continueRecount(scope, progress);
    return { balances: progress.balances, problems: progress.problems };
  },
};
