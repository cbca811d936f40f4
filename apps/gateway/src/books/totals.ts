// The operator's own books hold what is no tenant's business. Each is kept as a total for every day.
import { jsonColumn, textColumn } from "../platform/durable/columns.ts";
import type { Database } from "../platform/durable/database.ts";
import { Table } from "../platform/durable/table.ts";
import type { StripeBook } from "../platform/stripe/balance.ts";
import { isoDay } from "../platform/time.ts";

export type OperatorBook = StripeBook | "bad_debt" | "promotions" | "tax_paid";

/** A book that nothing was added to is left out. */
export type Totals = Partial<Record<OperatorBook, number>>;

export interface Store {
  db: Database;
  nowMs: number;
}

/** A row holds a month, so that the whole history is a few rows. */
const monthTable = new Table("book_months", {
  month: textColumn,
  days: jsonColumn<Record<string, Totals>>(),
});

export function sumTotals(parts: Totals[]): Totals {
  const sums: Record<string, number> = {};
  for (const [book, micros] of parts.flatMap((part) => Object.entries(part)))
    sums[book] = (sums[book] ?? 0) + micros;
  return sums;
}

export function addToBooks({ db }: Store, changes: { createdMs: number; totals: Totals }[]): void {
  const byMonth = Map.groupBy(changes, ({ createdMs }) => isoDay(createdMs).slice(0, 7));
  for (const [month, group] of byMonth) {
    const days = monthTable.first(db, ["days"], "WHERE month = ?", month)?.days ?? {};
    for (const { createdMs, totals } of group)
      days[isoDay(createdMs)] = sumTotals([days[isoDay(createdMs)] ?? {}, totals]);
    monthTable.replace(db, { month, days });
  }
}

export function clearBooks({ db }: Store, books: readonly OperatorBook[]): void {
  for (const { month, days } of monthTable.all(db, ["month", "days"])) {
    for (const totals of Object.values(days)) for (const book of books) delete totals[book];
    monthTable.replace(db, { month, days });
  }
}

/** Returns the totals of each day from `firstDay` to `lastDay` that has any. */
export function readDays({ db }: Store, firstDay: string, lastDay: string): Record<string, Totals> {
  const clause = "WHERE month BETWEEN substr(?, 1, 7) AND substr(?, 1, 7)";
  const days = monthTable
    .all(db, ["days"], clause, firstDay, lastDay)
    .flatMap((row) => Object.entries(row.days));
  return Object.fromEntries(days.filter(([day]) => day >= firstDay && day <= lastDay));
}

export const readTotals = (store: Store, firstDay = "0000", lastDay = "9999"): Totals =>
  sumTotals(Object.values(readDays(store, firstDay, lastDay)));
