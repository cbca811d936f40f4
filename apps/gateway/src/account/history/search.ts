import type { MonthlyStatement } from "@capstan/protocol";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import type { Entry } from "../money/ledger.ts";
import type { Transact } from "../scope.ts";
import { ensureUpkeep } from "../upkeep.ts";
import type { ArchiveReader, Order } from "./archive-reader.ts";
import { type EntryFilter, findNextSeq, isSelected, totalNextEntries } from "./days.ts";
import { withNote } from "./notes.ts";
import { buildStatement } from "./statement.ts";

export interface EntrySearch extends EntryFilter {
  order: Order;
  /** The number of the first entry to look at. */
  seq: number;
  limit: number;
}

export interface FoundEntries {
  entries: Entry[];
  /** The `seq` of the next search, or null if no entry is left. */
  next: number | null;
}

/** Each of these calls reads at most one batch of entries, live or archived. */
export interface LedgerSearch {
  /**
   * Brings the days' totals closer to the end of the ledger. Once they reach it, it returns a time before which they
   * hold every entry. The other two calls see only what the totals hold.
   */
  totalLedger(caller: KeyHash): Promise<number | null>;
  searchLedger(caller: KeyHash, search: EntrySearch): Promise<FoundEntries>;
  readMonth(caller: KeyHash, month: string, totalledMs: number): MonthlyStatement;
}

export function createLedgerSearch(transact: Transact, reader: ArchiveReader): LedgerSearch {
  const transactAs: (caller: KeyHash) => Transact = (caller) => (work) =>
    transact((scope) => {
      authenticate(scope, caller);
      return work(scope);
    });

  return {
    async totalLedger(caller) {
      const startMs = transactAs(caller)(({ nowMs }) => nowMs);
      if (await totalNextEntries(transact, reader)) return startMs;
      transact((scope) => ensureUpkeep(scope, "total_days"));
      return null;
    },

    async searchLedger(caller, search) {
      const { order, limit } = search;
      const seq = transactAs(caller)((scope) => findNextSeq(scope, search, search.seq, order));
      if (seq === undefined) return { entries: [], next: null };
      const run = await reader.readRun(seq, order);
      const entries = run.entries.filter((entry) => isSelected(search, entry)).slice(0, limit);
      const throughSeq = entries[limit - 1]?.seq ?? run.throughSeq;
      return transact((scope) => ({
        entries: entries.map((entry) => withNote(scope, entry)),
        next: findNextSeq(scope, search, throughSeq + (order === "oldest_first" ? 1 : -1), order) ?? null,
      }));
    },

    readMonth: (caller, month, totalledMs) =>
      transactAs(caller)((scope) => buildStatement(scope, month, totalledMs)),
  };
}
