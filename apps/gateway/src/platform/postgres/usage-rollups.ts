import { eq, max, min, sql } from "drizzle-orm";
import { DAY_MS, isoTime } from "../time.ts";
import type { Postgres } from "./connect.ts";
import { usage, usageDays, usageRollupPause } from "./schema.ts";

/** One statement rolls up at most this many rows, so that it ends well within a query's timeout. */
export const ROLLUP_ROWS = 5000;

/** The number of the advisory lock that roll-ups share, and that a pause takes for itself. */
const ROLLUP_LOCK = sql.raw("7401");

/** What one usage row adds to each total of its day. */
export const ROW_AMOUNTS = {
  generations: sql`(${usage.status} <> 'refunded')::int`,
  completed: sql`(${usage.status} = 'completed')::int`,
  quantity: sql`${usage.quantity}`,
  salesMicros: sql`greatest(${usage.costMicros}, 0)`,
  refundsMicros: sql`greatest(-${usage.costMicros}, 0)`,
  feeMicros: sql`${usage.feeMicros}`,
  marginMicros: sql`${usage.marginMicros}`,
};

/**
 * Stops roll-ups until `untilMs`. It waits for those under way, so none changes a row after it has returned.
 * A pause is only ever lengthened, so that one caller cannot end another's.
 */
export async function pauseUsageRollups(db: Postgres, untilMs: number): Promise<void> {
  await db.batch([
    db.execute(sql`SELECT pg_advisory_xact_lock(${ROLLUP_LOCK})`),
    db
      .insert(usageRollupPause)
      .values({ id: 1, until: new Date(untilMs) })
      .onConflictDoUpdate({
        target: usageRollupPause.id,
        set: { until: sql`greatest(${usageRollupPause.until}, excluded.until)` },
      }),
  ]);
}

export interface RollupProgress {
  /** When the job of the organization's oldest remaining usage row ended, or null if no row remains. */
  oldestMs: number | null;
  /** When the latest pause ends or ended, or 0 if there has been none. */
  pausedUntilMs: number;
}

/**
 * Adds a batch of an organization's oldest usage rows to their days' totals and deletes them, in one statement.
 * `beforeMs` must be the start of a day, and every row from before it must have arrived.
 */
export async function rollUpUsage(
  db: Postgres,
  organizationId: string,
  beforeMs: number,
  nowMs: number,
): Promise<RollupProgress> {
  const { generations, completed, quantity, salesMicros, refundsMicros, feeMicros, marginMicros } =
    ROW_AMOUNTS;
  const [, , [oldest], [pause]] = await db.batch([
    // The lock has a statement of its own, so that the next one sees a pause that this one waited for.
    db.execute(sql`SELECT pg_advisory_xact_lock_shared(${ROLLUP_LOCK})`),
    db.execute(sql`
      WITH taken AS (
        DELETE FROM usage WHERE id IN (
          SELECT id FROM usage
          WHERE organization_id = ${organizationId} AND ended_at < ${isoTime(beforeMs)}
            AND NOT EXISTS (SELECT FROM usage_rollup_pause WHERE until > ${isoTime(nowMs)})
          ORDER BY ended_at, id LIMIT ${ROLLUP_ROWS}
        ) RETURNING *, date_trunc('day', ended_at, 'UTC') AS day
      )
      INSERT INTO usage_days (id, organization_id, day, key_id, customer_id, external_customer_id, model, unit,
        generations, completed, quantity, sales_micros, refunds_micros, fee_micros, margin_micros)
      SELECT
        left(encode(sha256(convert_to(
          json_build_array(organization_id, extract(epoch FROM day)::bigint, key_id, customer_id, model, unit)::text,
          'UTF8')), 'hex'), 32),
        organization_id, day, key_id, customer_id, max(external_customer_id), model, unit,
        sum(${generations}), sum(${completed}), sum(${quantity}),
        sum(${salesMicros}), sum(${refundsMicros}), sum(${feeMicros}), sum(${marginMicros})
      FROM taken AS usage GROUP BY organization_id, day, key_id, customer_id, model, unit
      ON CONFLICT (id) DO UPDATE SET
        generations = usage_days.generations + excluded.generations,
        completed = usage_days.completed + excluded.completed,
        quantity = usage_days.quantity + excluded.quantity,
        sales_micros = usage_days.sales_micros + excluded.sales_micros,
        refunds_micros = usage_days.refunds_micros + excluded.refunds_micros,
        fee_micros = usage_days.fee_micros + excluded.fee_micros,
        margin_micros = usage_days.margin_micros + excluded.margin_micros`),
    db
      .select({ endedAt: min(usage.endedAt) })
      .from(usage)
      .where(eq(usage.organizationId, organizationId)),
    db.select().from(usageRollupPause),
  ]);
  return { oldestMs: oldest?.endedAt?.getTime() ?? null, pausedUntilMs: pause?.until.getTime() ?? 0 };
}

/** Returns the end of the last day of which the organization has had a row rolled up, or null if it has had none. */
export async function readRolledUpBeforeMs(db: Postgres, organizationId: string): Promise<number | null> {
  const [last] = await db
    .select({ day: max(usageDays.day) })
    .from(usageDays)
    .where(eq(usageDays.organizationId, organizationId));
  return last?.day ? last.day.getTime() + DAY_MS : null;
}

/**
 * Removes the customers' own ids from an organization's rolled-up usage. Every amount stays.
 * Call it after they have gone from the usage rows, or a later roll-up would bring them back.
 */
export async function eraseRolledUpCustomers(db: Postgres, organizationId: string): Promise<void> {
  await db
    .update(usageDays)
    .set({ externalCustomerId: null })
    .where(eq(usageDays.organizationId, organizationId));
}
