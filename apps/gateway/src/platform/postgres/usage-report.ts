import { toUsd, USAGE_FIELDS, type UsageGroup, type UsageRow, type UsageTotals } from "@capstan/protocol";
import { type SQL, sql } from "drizzle-orm";
import type { Postgres } from "./connect.ts";
import { allUsage, dayOf, toCondition, type UsageFilter } from "./usage.ts";

const SUMS = ["generations", "completed", "costMicros", "customerMicros", "marginMicros"] as const;
type Sums<Value = number> = Record<(typeof SUMS)[number], Value>;

const mapSums = <Value>(read: (name: keyof Sums) => Value) =>
  Object.fromEntries(SUMS.map((name) => [name, read(name)])) as Sums<Value>;

/** A customer is shown one amount, which is what it was charged. */
function presentSums(sums: Sums, { confinedTo }: UsageFilter): UsageTotals {
  const { generations, completed } = sums;
  if (confinedTo !== undefined) return { generations, completed, cost_usd: toUsd(sums.customerMicros) };
  return {
    generations,
    completed,
    cost_usd: toUsd(sums.costMicros),
    customer_cost_usd: toUsd(sums.customerMicros),
    margin_usd: toUsd(sums.marginMicros),
  };
}

/** Reads some rows of a usage report, with the totals of all its rows. One statement reads both, so they agree. */
export async function readUsageReport(
  db: Postgres,
  filter: UsageFilter,
  groups: UsageGroup[],
  range: { offset: number; count: number },
): Promise<{ rows: UsageRow[]; totals: UsageTotals }> {
  const source = allUsage(db);
  const groupSources = {
    day: dayOf(source),
    month: sql<string>`to_char(${source.endedAt} AT TIME ZONE 'UTC', 'YYYY-MM')`,
    model: source.model,
    customer: source.externalCustomerId,
    key: source.keyId,
  } satisfies Record<UsageGroup, unknown>;
  const cost = sql`${source.salesMicros} - ${source.refundsMicros}`;
  const amounts: Sums<SQL> = {
    generations: sql`${source.generations}`,
    completed: sql`${source.completed}`,
    costMicros: cost,
    customerMicros: sql`CASE WHEN ${source.customerId} IS NULL THEN 0 ELSE ${cost} + ${source.marginMicros} END`,
    marginMicros: sql`${source.marginMicros}`,
  };
  // Quantities in different units cannot be added up, so the unit is always one of the groups.
  const keys = [...groups.map((group) => groupSources[group]), source.unit];
  const found = await db
    .select({
      ...Object.fromEntries(groups.map((group) => [USAGE_FIELDS[group], groupSources[group]])),
      quantity: sql`sum(${source.quantity})`.mapWith(Number),
      unit: source.unit,
      sums: mapSums((name) => sql`sum(${amounts[name]})`.mapWith(Number)),
      totals: mapSums((name) => sql`sum(sum(${amounts[name]})) OVER ()`.mapWith(Number)),
    })
    .from(source)
    .where(toCondition(source, filter))
    .groupBy(...keys)
    .orderBy(...keys)
    .offset(range.offset)
    .limit(range.count);
  return {
    rows: found.map(({ sums, totals, ...row }) => ({ ...row, ...presentSums(sums, filter) })),
    totals: presentSums(found[0]?.totals ?? mapSums(() => 0), filter),
  };
}
