import { sumUsd } from "@capstan/protocol";
import type { UsageRow } from "@capstan/sdk";

const DAY_MS = 86_400_000;
const MAX_SERIES = 6;

/** Returns the last `count` days in UTC, oldest first. */
export const lastDays = (count: number, nowMs: number): string[] =>
  Array.from({ length: count }, (_, index) =>
    new Date(nowMs - (count - 1 - index) * DAY_MS).toISOString().slice(0, 10),
  );

export interface UsageTotal {
  costUsd: number;
  /** What customers were charged, and how much more that is than their jobs cost. */
  chargedUsd: number;
  marginUsd: number;
  generations: number;
  completed: number;
}

export interface UsageGroup extends UsageTotal {
  id: string;
  rows: UsageRow[];
}

export const sumUsage = (rows: UsageRow[]): UsageTotal => ({
  costUsd: sumUsd(rows.map((row) => row.cost_usd)),
  chargedUsd: sumUsd(rows.map((row) => row.customer_cost_usd ?? 0)),
  marginUsd: sumUsd(rows.map((row) => row.margin_usd ?? 0)),
  generations: rows.reduce((sum, row) => sum + row.generations, 0),
  completed: rows.reduce((sum, row) => sum + row.completed, 0),
});

/** Groups usage rows by an id, with the most expensive group first. */
export const groupUsage = (rows: UsageRow[], readId: (row: UsageRow) => string): UsageGroup[] =>
  [...Map.groupBy(rows, readId)]
    .map(([id, own]) => ({ id, rows: own, ...sumUsage(own) }))
    .sort((a, b) => b.costUsd - a.costUsd);

/** Returns one series for each of the largest groups, and one for all the rest. */
export function toChartSeries(
  groups: UsageGroup[],
  formatName: (id: string) => string,
): { name: string; values: Map<string, number> }[] {
  const named = groups.map(({ id, rows }) => ({ name: formatName(id), rows }));
  const rest = named.length > MAX_SERIES ? named.splice(MAX_SERIES - 1) : [];
  if (rest.length > 0) named.push({ name: "Others", rows: rest.flatMap(({ rows }) => rows) });
  return named.map(({ name, rows }) => ({
    name,
    values: new Map(groupUsage(rows, ({ day = "" }) => day).map(({ id, costUsd }) => [id, costUsd])),
  }));
}
