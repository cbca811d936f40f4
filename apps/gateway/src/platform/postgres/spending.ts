// Reads where a buyer's credit went from the usage rows, which outlive jobs and stay out of the ledger's archive.

import { type JobChargeQuery, type ProviderSpending, type SpendingQuery, toUsd } from "@capstan/protocol";
import { and, asc, desc, eq, gt, gte, isNotNull, lt, type SQL, sql } from "drizzle-orm";
import { alias } from "drizzle-orm/pg-core";
import type { Page } from "../page.ts";
import { isoTime } from "../time.ts";
import type { Postgres } from "./connect.ts";
import { organizations, usage } from "./schema.ts";
import { toUsageId, type UsageRecord } from "./usage.ts";

/** The usage row of a job that a provider ran. */
export type SoldUsage = UsageRecord & { providerId: string };

const corrections = alias(usage, "corrections");
const CORRECTS_ROW = eq(corrections.id, sql`'refund_' || ${usage.jobId}`);

const isChargeOf = (buyer: string, query: Omit<JobChargeQuery, "limit">): SQL | undefined =>
  and(
    eq(usage.organizationId, buyer),
    gt(usage.costMicros, 0),
    query.provider ? eq(usage.providerId, query.provider) : undefined,
    query.start_time ? gte(usage.endedAt, new Date(query.start_time)) : undefined,
    query.end_time ? lt(usage.endedAt, new Date(query.end_time)) : undefined,
  );

const toSoldUsage = ({ createdAt, startedAt, endedAt, ...row }: typeof usage.$inferSelect): SoldUsage => ({
  ...row,
  providerId: row.providerId ?? "",
  createdMs: createdAt.getTime(),
  startedMs: startedAt?.getTime() ?? null,
  endedMs: endedAt.getTime(),
});

export async function findSoldUsage(db: Postgres, jobId: string): Promise<SoldUsage | undefined> {
  const [row] = await db
    .select()
    .from(usage)
    .where(and(eq(usage.id, toUsageId(jobId)), isNotNull(usage.providerId)));
  return row && toSoldUsage(row);
}

/** Reads a page of a buyer's charges, by when their jobs ended. A cursor holds the time and the id of the last row read. */
export async function readBuyerCharges(
  db: Postgres,
  buyer: string,
  query: JobChargeQuery,
  order: "newest" | "oldest" = "newest",
): Promise<Page<{ usage: SoldUsage; refunded: boolean }>> {
  const [, lastMs, lastId] = /^(\d+)_(.+)$/.exec(query.cursor ?? "") ?? [];
  const [sort, comparison] = order === "newest" ? [desc, sql`<`] : [asc, sql`>`];
  const isUnread = lastId
    ? sql`(${usage.endedAt}, ${usage.id}) ${comparison} (${isoTime(Number(lastMs))}, ${lastId})`
    : undefined;
  const rows = await db
    .select({ row: usage, correction: corrections.id })
    .from(usage)
    .leftJoin(corrections, CORRECTS_ROW)
    .where(and(isChargeOf(buyer, query), isUnread))
    .orderBy(sort(usage.endedAt), sort(usage.id))
    .limit(query.limit + 1);
  const items = rows
    .slice(0, query.limit)
    .map(({ row, correction }) => ({ usage: toSoldUsage(row), refunded: correction !== null }));
  const last = rows.length > query.limit ? items.at(-1)?.usage : undefined;
  return { items, nextCursor: last ? `${last.endedMs}_${last.id}` : null };
}

/** Totals a buyer's charges by provider, largest first. A cursor is the number of providers already read. */
export async function readSpendingByProvider(
  db: Postgres,
  buyer: string,
  query: SpendingQuery,
): Promise<Page<ProviderSpending>> {
  const offset = Number(query.cursor ?? 0);
  const asUsd = (micros: unknown) => toUsd(Number(micros));
  const cost = () => sql`sum(${usage.costMicros})`;
  const rows = await db
    .select({
      provider: sql<string>`${usage.providerId}`,
      provider_name: organizations.name,
      generations: sql`count(*)`.mapWith(Number),
      cost_usd: cost().mapWith(asUsd),
      refunded_usd: sql`coalesce(-sum(${corrections.costMicros}), 0)`.mapWith(asUsd),
    })
    .from(usage)
    .leftJoin(corrections, CORRECTS_ROW)
    .leftJoin(organizations, eq(organizations.id, usage.providerId))
    .where(isChargeOf(buyer, query))
    .groupBy(usage.providerId, organizations.name)
    .orderBy(desc(cost()), usage.providerId)
    .offset(offset)
    .limit(query.limit + 1);
  return {
    items: rows.slice(0, query.limit).map((row) => ({ object: "provider_spending", ...row })),
    nextCursor: rows.length > query.limit ? String(offset + query.limit) : null,
  };
}
