// An account keeps the totals of each day's entries, by type. Statements are added up from them, and they say where in
// the ledger a day or a type is to be found. They are made a batch at a time, so that a job writes nothing for them.
import type { EntryType } from "@capstan/protocol";
import { jsonColumn, textColumn } from "../../platform/durable/columns.ts";
import { defineDocument } from "../../platform/durable/document.ts";
import { queryNumber, Table } from "../../platform/durable/table.ts";
import { isoDay } from "../../platform/time.ts";
import type { Entry } from "../money/ledger.ts";
import type { Scope, Transact } from "../scope.ts";
import { scheduleUpkeep } from "../upkeep.ts";
import type { ArchiveReader, Order } from "./archive-reader.ts";

/** The account rests this long between two batches, so that a long history does not crowd out its jobs. */
const PAUSE_MS = 100;
/** A day lists each entry of a type that it has no more than this many of, so that a top-up is found among any number of jobs. */
const MAX_LISTED_ENTRIES = 16;

interface TypeTotal {
  entries: number;
  micros: number;
  firstSeq: number;
  lastSeq: number;
  seqs?: number[];
}

export type TypeTotals = Partial<Record<EntryType, TypeTotal>>;

/** The days are in UTC, and both are included. */
export interface EntryFilter {
  from?: string;
  to?: string;
  type?: EntryType;
}

const dayTable = new Table("ledger_days", { day: textColumn, types: jsonColumn<TypeTotals>() });

/** The days' totals hold every entry up to `throughSeq`, and none after it. */
const progress = defineDocument("ledger_days", { throughSeq: 0 });

function addEntries({ db }: Scope, entries: Entry[]): void {
  for (const [day, group] of Map.groupBy(entries, ({ createdMs }) => isoDay(createdMs))) {
    const types = dayTable.first(db, ["types"], "WHERE day = ?", day)?.types ?? {};
    for (const { seq, type, amountMicros } of group) {
      const { entries: count = 0, micros = 0, firstSeq = seq, seqs = [] } = types[type] ?? {};
      types[type] = { entries: count + 1, micros: micros + amountMicros, firstSeq, lastSeq: seq };
      if (count < MAX_LISTED_ENTRIES) types[type].seqs = [...seqs, seq];
    }
    dayTable.replace(db, { day, types });
  }
}

/** Adds the next batch of entries to their days. Returns whether it reached the end that the ledger had before. */
export async function totalNextEntries(transact: Transact, reader: ArchiveReader): Promise<boolean> {
  const { throughSeq, endSeq } = transact((scope) => ({
    ...progress.read(scope),
    endSeq: queryNumber(scope.db, "SELECT max(seq) FROM ledger") ?? 0,
  }));
  if (throughSeq >= endSeq) return true;
  const run = await reader.readRun(throughSeq + 1, "oldest_first");
  return transact((scope) => {
    // Another caller may have added some of these while this one was waiting for R2.
    const addedSeq = progress.read(scope).throughSeq;
    const entries = run.entries.filter(({ seq }) => seq > addedSeq);
    addEntries(scope, entries);
    const reachedSeq = Math.max(addedSeq, entries.at(-1)?.seq ?? Math.min(run.throughSeq, endSeq));
    progress.update(scope, { throughSeq: reachedSeq });
    return reachedSeq >= endSeq;
  });
}

export async function totalDaysInBackground(transact: Transact, reader: ArchiveReader): Promise<void> {
  const isDone = await totalNextEntries(transact, reader);
  transact((scope) => scheduleUpkeep(scope, "total_days", isDone ? Infinity : scope.nowMs + PAUSE_MS));
}

export const readDaysBefore = ({ db }: Scope, day: string): { day: string; types: TypeTotals }[] =>
  dayTable.all(db, ["day", "types"], "WHERE day < ?", day);

export function isSelected({ from = "", to = "9999", type }: EntryFilter, entry: Entry): boolean {
  const day = isoDay(entry.createdMs);
  return (type === undefined || entry.type === type) && day >= from && day <= to;
}

/** Returns the nearest number, from `seq` on in that order, that an entry of the filter may have. */
export function findNextSeq(
  { db }: Scope,
  { from = "", to = "9999", type }: EntryFilter,
  seq: number,
  order: Order,
): number | undefined {
  const days = dayTable.all(db, ["types"], "WHERE day BETWEEN ? AND ?", from, to);
  const spans = days
    .flatMap(({ types }) => (type ? (types[type] ?? []) : Object.values(types)))
    .flatMap((total) => total.seqs?.map((each) => ({ firstSeq: each, lastSeq: each })) ?? [total]);
  const isForwards = order === "oldest_first";
  const nearest = spans
    .filter(({ firstSeq, lastSeq }) => (isForwards ? lastSeq >= seq : firstSeq <= seq))
    .map(({ firstSeq, lastSeq }) => Math.min(Math.max(seq, firstSeq), lastSeq));
  if (nearest.length === 0) return undefined;
  return nearest.reduce((a, b) => (isForwards ? Math.min(a, b) : Math.max(a, b)));
}
