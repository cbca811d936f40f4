import { EntryType, type MonthlyStatement, type StatementSide, toUsd } from "@capstan/protocol";
import { calendarWindow, isoDay } from "../../platform/time.ts";
import { BOOK_CLASSES, type Side, sideBalance } from "../money/books.ts";
import { BOOKS_BY_ENTRY_TYPE, sumEntries } from "../money/ledger.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { readDaysBefore, type TypeTotals } from "./days.ts";

type Days = { types: TypeTotals }[];

/** Returns a line for each type of entry that touches a side in these days. */
function sumLines(days: Days, side: Side) {
  return EntryType.options.flatMap((type) => {
    const { from, to } = BOOKS_BY_ENTRY_TYPE[type];
    const totals = days.flatMap(({ types }) => types[type] ?? []);
    if (totals.length === 0 || ![from, to].some((book) => BOOK_CLASSES[book].side === side)) return [];
    const entries = totals.reduce((sum, total) => sum + total.entries, 0);
    const amountMicros = totals.reduce((sum, { micros }) => sum + micros, 0);
    return {
      type,
      entries,
      amountMicros,
      changeMicros: sideBalance(sumEntries([{ from, to, amountMicros }]), side),
    };
  });
}

const sumChanges = (lines: { changeMicros: number }[]): number =>
  lines.reduce((sum, { changeMicros }) => sum + changeMicros, 0);

function presentSide(earlier: Days, during: Days, side: Side): StatementSide {
  const [openingMicros, lines] = [sumChanges(sumLines(earlier, side)), sumLines(during, side)];
  return {
    opening_usd: toUsd(openingMicros),
    closing_usd: toUsd(openingMicros + sumChanges(lines)),
    lines: lines.map(({ type, entries, amountMicros, changeMicros }) => ({
      type,
      entries,
      amount_usd: toUsd(amountMicros),
      change_usd: toUsd(changeMicros),
    })),
  };
}

/** Adds up a month such as `2026-11`. The days' totals must have held every entry at `totalledMs`. */
export function buildStatement(scope: Scope, month: string, totalledMs: number): MonthlyStatement {
  const { id, name } = requireProfile(scope);
  const { endMs } = calendarWindow("month", Date.parse(month));
  const days = readDaysBefore(scope, isoDay(endMs));
  const [earlier, during] = [days.filter(({ day }) => day < month), days.filter(({ day }) => day > month)];
  return {
    object: "statement",
    organization: { id, name },
    month,
    final: endMs <= totalledMs,
    buying: presentSide(earlier, during, "buying"),
    selling: presentSide(earlier, during, "selling"),
  };
}
