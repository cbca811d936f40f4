import { toUsd, type UsageRow } from "@capstan/protocol";
import { and, eq, gte, lt, sql } from "drizzle-orm";
import type { Postgres } from "./connect.ts";
import { usage } from "./schema.ts";

export type UsageRecord = Omit<typeof usage.$inferSelect, "createdAt" | "startedAt" | "endedAt"> & {
  createdMs: number;
  startedMs: number | null;
  endedMs: number;
};

export async function insertUsage(db: Postgres, records: UsageRecord[]): Promise<void> {
  const rows = records.map(({ createdMs, startedMs, endedMs, ...record }) => ({
    ...record,
    createdAt: new Date(createdMs),
    startedAt: startedMs === null ? null : new Date(startedMs),
    endedAt: new Date(endedMs),
  }));
  await db.insert(usage).values(rows).onConflictDoNothing();
}

/** Totals by UTC day and model, for jobs that ended from `from` up to but not including `until`. */
export async function usageByDay(
  db: Postgres,
  organizationId: string,
  from: Date,
  until: Date,
): Promise<UsageRow[]> {
  const day = sql<string>`to_char(${usage.endedAt} AT TIME ZONE 'UTC', 'YYYY-MM-DD')`;
  return db
    .select({
      day,
      model: usage.model,
      generations: sql`count(*)`.mapWith(Number),
      completed: sql`count(*) FILTER (WHERE ${usage.status} = 'completed')`.mapWith(Number),
      quantity: sql`sum(${usage.quantity})`.mapWith(Number),
      unit: usage.unit,
      cost_usd: sql`sum(${usage.costMicros})`.mapWith((micros) => toUsd(Number(micros))),
    })
    .from(usage)
    .where(and(eq(usage.organizationId, organizationId), gte(usage.endedAt, from), lt(usage.endedAt, until)))
    .groupBy(day, usage.model, usage.unit)
    .orderBy(day, usage.model);
}
