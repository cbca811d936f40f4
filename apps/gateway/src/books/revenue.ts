import { type Revenue, toUsd } from "@capstan/protocol";
import type { SalesDay } from "../platform/postgres/revenue.ts";
import { isoDay } from "../platform/time.ts";
import { type BookSources, presentFees, readNewTransactions, sumFees } from "./read-stripe.ts";
import { sumTotals, type Totals } from "./totals.ts";

function presentTotals(sales: SalesDay[], costs: Totals) {
  const sum = (field: Exclude<keyof SalesDay, "day">) => sales.reduce((total, row) => total + row[field], 0);
  const badDebtMicros = costs.bad_debt ?? 0;
  return {
    completed: sum("completed"),
    sales_usd: toUsd(sum("salesMicros")),
    refunds_usd: toUsd(sum("refundsMicros")),
    fees_usd: toUsd(sum("feesMicros")),
    stripe_fees: presentFees(costs),
    bad_debt_usd: toUsd(badDebtMicros),
    net_usd: toUsd(sum("feesMicros") - sumFees(costs) - badDebtMicros),
  };
}

/** Takes Stripe's fees and bad debt off a period's sales. A day is listed if it has any of the three. */
export async function buildRevenue(
  sources: BookSources,
  { fromMs, untilMs }: { fromMs: number; untilMs: number },
  sales: SalesDay[],
): Promise<Revenue> {
  const status = await readNewTransactions(sources);
  const costs = await sources.books.readBookDays(isoDay(fromMs), isoDay(untilMs - 1));
  const costlyDays = Object.entries(costs).flatMap(([day, totals]) =>
    sumFees(totals) || totals.bad_debt ? day : [],
  );
  const days = [...new Set([...sales.map(({ day }) => day), ...costlyDays])].sort();
  return {
    object: "revenue",
    stripe_status: status,
    ...presentTotals(sales, sumTotals(Object.values(costs))),
    days: days.map((day) => ({
      day,
      ...presentTotals(
        sales.filter((row) => row.day === day),
        costs[day] ?? {},
      ),
    })),
  };
}
