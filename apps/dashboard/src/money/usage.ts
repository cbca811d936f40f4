import { sumUsd } from "@capstan/protocol";
import type { UsageRow } from "@capstan/sdk";

const DAY_MS = 86_400_000;
const MAX_SERIES = 6;

/** The last `count` days in UTC, oldest first. */
export const lastDays = (count: number, nowMs: number): string[] =>
  Array.from({ length: count }, (_, index) =>
    new Date(nowMs - (count - 1 - index) * DAY_MS).toISOString().slice(0, 10),
  );

export interface Total {
  costUsd: number;
  generations: number;
  completed: number;
}

export interface Share extends Total {
  id: string;
  rows: UsageRow[];
}

export const totalOf = (rows: UsageRow[]): Total => ({
  costUsd: sumUsd(rows.map((row) => row.cost_usd)),
  generations: rows.reduce((sum, row) => sum + row.generations, 0),
  completed: rows.reduce((sum, row) => sum + row.completed, 0),
});

/** The dearest first. */
export const sharesOf = (rows: UsageRow[], idOf: (row: UsageRow) => string): Share[] =>
  [...Map.groupBy(rows, idOf)]
    .map(([id, own]) => ({ id, rows: own, ...totalOf(own) }))
    .sort((a, b) => b.costUsd - a.costUsd);

/** One series for each of the largest shares, and one for all the rest. */
export function seriesOf(
  shares: Share[],
  nameOf: (id: string) => string,
): { name: string; values: Map<string, number> }[] {
  const named = shares.map(({ id, rows }) => ({ name: nameOf(id), rows }));
  const rest = named.length > MAX_SERIES ? named.splice(MAX_SERIES - 1) : [];
  if (rest.length > 0) named.push({ name: "Others", rows: rest.flatMap(({ rows }) => rows) });
  return named.map(({ name, rows }) => ({
    name,
    values: new Map(sharesOf(rows, ({ day = "" }) => day).map(({ id, costUsd }) => [id, costUsd])),
  }));
}
