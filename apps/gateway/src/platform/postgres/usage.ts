import { type BillingEvent, toUsd } from "@capstan/protocol";
import { and, type Column, eq, gte, isNotNull, lt, or, type SQL, sql } from "drizzle-orm";
import type { Page } from "../page.ts";
import { DAY_MS, isoTime } from "../time.ts";
import type { Postgres } from "./connect.ts";
import { usage, usageDays } from "./schema.ts";
import { ROW_AMOUNTS, readRolledUpBeforeMs } from "./usage-rollups.ts";

export type UsageRecord = Omit<
  typeof usage.$inferSelect,
  "createdAt" | "startedAt" | "endedAt" | "marginMicros" | "prepaid"
> & {
  /** A record that an earlier release made has none. */
  marginMicros?: number;
  prepaid?: boolean | undefined;
  createdMs: number;
  startedMs: number | null;
  endedMs: number;
};

/** The time from `fromMs` up to, but not including, `untilMs`. */
export interface Period {
  fromMs: number;
  untilMs: number;
}

/** Selects usage rows. The period applies to the time at which each job ended. */
export interface UsageFilter extends Period {
  organizationId: string;
  /**
   * Restricts the rows to the customer with this Capstan id.
   * It is set when the caller has a customer's key, and a report then has only that customer's prices.
   */
  confinedTo?: string;
  /** The customer that the caller asked for, by its Capstan id or by the organization's own `customer_id`. */
  customer?: string;
  key?: string;
  model?: string;
}

export const toUsageId = (jobId: string): string => `usage_${jobId}`;

/** Returns the id of the organization that owns a job. Only a job that has ended can be found. */
export async function findBuyer(db: Postgres, jobId: string): Promise<string | undefined> {
  const [row] = await db
    .select({ id: usage.organizationId })
    .from(usage)
    .where(eq(usage.id, toUsageId(jobId)));
  return row?.id;
}

/**
 * Leaves out the records of days that have been rolled up. Such a record is a repeat, because a day is rolled up
 * only once all of its rows have arrived.
 */
async function withoutRolledUp(db: Postgres, records: UsageRecord[]): Promise<UsageRecord[]> {
  const oldBeforeMs = Date.now() - DAY_MS;
  const old = records.filter(({ endedMs }) => endedMs < oldBeforeMs);
  const boundsMs = new Map<string, number>();
  for (const id of new Set(old.map(({ organizationId }) => organizationId)))
    boundsMs.set(id, (await readRolledUpBeforeMs(db, id)) ?? 0);
  return records.filter(({ organizationId, endedMs }) => endedMs >= (boundsMs.get(organizationId) ?? 0));
}

export async function insertUsage(db: Postgres, records: UsageRecord[]): Promise<void> {
  const rows = (await withoutRolledUp(db, records)).map(({ createdMs, startedMs, endedMs, ...record }) => ({
    ...record,
    createdAt: new Date(createdMs),
    startedAt: startedMs === null ? null : new Date(startedMs),
    endedAt: new Date(endedMs),
  }));
  if (rows.length > 0) await db.insert(usage).values(rows).onConflictDoNothing();
}

/**
 * The usage rows and the rolled-up days, as one table in the shape of the latter. One statement reads both, so a
 * roll-up that runs meanwhile changes no total. Read it only in periods of whole days.
 */
export function allUsage(db: Postgres) {
  const groups = (table: typeof usage | typeof usageDays) => {
    const { organizationId, keyId, customerId, externalCustomerId, model, unit } = table;
    return { organizationId, keyId, customerId, externalCustomerId, model, unit };
  };
  const amounts = (from: Record<keyof typeof ROW_AMOUNTS, SQL | Column>) => ({
    generations: sql`${from.generations}`.as("generations"),
    completed: sql`${from.completed}`.as("completed"),
    quantity: sql`${from.quantity}`.as("quantity"),
    salesMicros: sql`${from.salesMicros}`.as("sales_micros"),
    refundsMicros: sql`${from.refundsMicros}`.as("refunds_micros"),
    feeMicros: sql`${from.feeMicros}`.as("fee_micros"),
    marginMicros: sql`${from.marginMicros}`.as("margin_micros"),
  });
  return db
    .select({ ...groups(usage), endedAt: usage.endedAt, ...amounts(ROW_AMOUNTS) })
    .from(usage)
    .unionAll(
      db.select({ ...groups(usageDays), endedAt: usageDays.day, ...amounts(usageDays) }).from(usageDays),
    )
    .as("all_usage");
}

type Source = Record<
  "organizationId" | "endedAt" | "customerId" | "externalCustomerId" | "keyId" | "model",
  Column
>;

export const inPeriod = ({ endedAt }: Source, { fromMs, untilMs }: Period): SQL | undefined =>
  and(gte(endedAt, new Date(fromMs)), lt(endedAt, new Date(untilMs)));

export const dayOf = ({ endedAt }: Source): SQL<string> =>
  sql`to_char(${endedAt} AT TIME ZONE 'UTC', 'YYYY-MM-DD')`;

export function toCondition(source: Source, filter: UsageFilter): SQL | undefined {
  const { organizationId, confinedTo, customer, key, model } = filter;
  return and(
    eq(source.organizationId, organizationId),
    inPeriod(source, filter),
    confinedTo === undefined ? undefined : eq(source.customerId, confinedTo),
    customer === undefined
      ? undefined
      : or(eq(source.customerId, customer), eq(source.externalCustomerId, customer)),
    key === undefined ? undefined : eq(source.keyId, key),
    model === undefined ? undefined : eq(source.model, model.toLowerCase()),
  );
}

/** Turns a usage row into a billing event. Webhooks and the list of billing events both use this shape. */
export const toBillingEvent = (record: Omit<UsageRecord, "createdMs" | "startedMs">): BillingEvent => ({
  idempotency_key: record.id,
  corrects: record.status === "refunded" ? toUsageId(record.jobId) : null,
  generation_id: record.jobId,
  customer: record.customerId,
  customer_id: record.externalCustomerId,
  key_id: record.keyId,
  model: record.model,
  quantity: record.quantity,
  unit: record.unit,
  ...(record.inputTokens !== null && {
    input_tokens: record.inputTokens,
    output_tokens: record.outputTokens ?? 0,
  }),
  cost_usd: toUsd(record.costMicros),
  ...(record.customerId !== null && {
    customer_cost_usd: toUsd(record.costMicros + (record.marginMicros ?? 0)),
  }),
  ...(record.prepaid && { prepaid: true }),
  metadata: record.metadata,
  timestamp: isoTime(record.endedMs),
});

/**
 * Reads a page of charges and refunds, oldest first.
 * A cursor holds the time and the id of the last row read.
 * The page has no row of a day whose roll-up has begun, and says when the last such day ended.
 */
export async function readChargePage(
  db: Postgres,
  filter: UsageFilter,
  { limit, cursor }: { limit: number; cursor?: string },
): Promise<Page<BillingEvent> & { rolledUpBeforeMs: number | null }> {
  const [, afterMs, afterId] = /^(\d+)_(.+)$/.exec(cursor ?? "") ?? [];
  const after = afterId
    ? sql`(${usage.endedAt}, ${usage.id}) > (${isoTime(Number(afterMs))}, ${afterId})`
    : undefined;
  const keptFrom = sql`(SELECT coalesce(max(day) + interval '24 hours', '-infinity') FROM usage_days
    WHERE organization_id = ${filter.organizationId})`;
  const rows = await db
    .select()
    .from(usage)
    .where(and(toCondition(usage, filter), isNotNull(usage.providerId), after, gte(usage.endedAt, keptFrom)))
    .orderBy(usage.endedAt, usage.id)
    .limit(limit + 1);
  // This is read second, so that it takes in every roll-up that could have removed rows from the page.
  const rolledUpBeforeMs = await readRolledUpBeforeMs(db, filter.organizationId);
  const last = rows.length > limit ? rows[limit - 1] : undefined;
  return {
    items: rows.slice(0, limit).map((row) => toBillingEvent({ ...row, endedMs: row.endedAt.getTime() })),
    nextCursor: last ? `${last.endedAt.getTime()}_${last.id}` : null,
    rolledUpBeforeMs,
  };
}
