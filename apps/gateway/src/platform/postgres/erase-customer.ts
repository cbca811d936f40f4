// Each row is changed and none is deleted, so a late repeat of the message that inserted it changes nothing.
import { and, eq, gte, inArray, sql } from "drizzle-orm";
import type { Postgres } from "./connect.ts";
import { auditLog, inspections, reports, usage, usageDays } from "./schema.ts";
import { toUsageId } from "./usage.ts";

/** One step changes this many usage rows, so that a batch of steps ends within the outbox's time. */
const BATCH_ROWS = 1000;
/** A job has an inspection for each attempt, and a few spot checks. This is well above their number. */
const INSPECTIONS_PER_JOB = 24;

/** The fields of an audit entry's `details` that hold no text of anybody's. */
const KEPT_DETAILS = ["amount_usd", "entry_id", "generation_id", "overlap_seconds", "paused", "role"];

/** Finds a job's usage row, if that still has metadata. */
export async function findUsageWithMetadata(db: Postgres, organizationId: string, jobId: string) {
  const [row] = await db
    .select({ customerId: usage.customerId })
    .from(usage)
    .where(
      and(
        eq(usage.id, toUsageId(jobId)),
        eq(usage.organizationId, organizationId),
        sql`${usage.metadata}::text != '{}'`,
      ),
    );
  return row;
}

/** Takes the metadata out of these jobs' charges and refunds. */
export async function eraseUsageMetadata(
  db: Postgres,
  organizationId: string,
  jobIds: string[],
): Promise<void> {
  const ids = jobIds.flatMap((jobId) => [toUsageId(jobId), `refund_${jobId}`]);
  await db
    .update(usage)
    .set({ metadata: {} })
    .where(and(eq(usage.organizationId, organizationId), inArray(usage.id, ids)));
}

/** Takes the inspectors' sentences out of these jobs' inspections, whose ids are the job's with a number. */
async function eraseInspectionText(db: Postgres, jobIds: string[]): Promise<void> {
  const ids = sql`(SELECT 'insp' || substr(job_id, 4) || '_' || n
    FROM json_array_elements_text(${JSON.stringify(jobIds)}::json) AS job_id, generate_series(1, ${INSPECTIONS_PER_JOB}::int) AS n)`;
  const checks = sql`(SELECT coalesce(jsonb_agg(each - 'message'), '[]') FROM jsonb_array_elements(record::jsonb -> 'checks') AS each)`;
  await db
    .update(inspections)
    .set({ record: sql`jsonb_set(record::jsonb, '{checks}', ${checks})::json` })
    .where(sql`${inspections.id} IN ${ids}`);
}

/**
 * Puts the customer's `id` in place of its `customer_id` in a batch of usage rows, and drops their metadata. Returns the
 * time to go on from, or undefined if that was all.
 */
export async function eraseCustomerUsage(
  db: Postgres,
  organizationId: string,
  customerId: string,
  fromMs: number,
): Promise<number | undefined> {
  const isNamed = (table: typeof usage | typeof usageDays) =>
    and(
      eq(table.organizationId, organizationId),
      eq(table.customerId, customerId),
      sql`${table.externalCustomerId} != ${customerId}`,
    );
  const rows = await db
    .select({ id: usage.id, jobId: usage.jobId, endedAt: usage.endedAt })
    .from(usage)
    .where(and(isNamed(usage), gte(usage.endedAt, new Date(fromMs))))
    .orderBy(usage.endedAt)
    .limit(BATCH_ROWS);
  const ids = rows.map(({ id }) => id);
  if (rows.length > 0) {
    await eraseInspectionText(
      db,
      rows.map(({ jobId }) => jobId),
    );
    await db
      .update(usage)
      .set({ externalCustomerId: customerId, metadata: {} })
      .where(inArray(usage.id, ids));
  }
  const last = rows[BATCH_ROWS - 1];
  if (last) return last.endedAt.getTime();
  // The totals come last, or a roll-up would bring the name back.
  await db.update(usageDays).set({ externalCustomerId: customerId }).where(isNamed(usageDays));
  return undefined;
}

/** Takes everything but amounts and ids out of the audit entries about these targets. */
export async function eraseAuditText(db: Postgres, organizationId: string, targets: string[]): Promise<void> {
  // Postgres refuses to read a field of JSON that holds \u0000, or half of a surrogate pair, as metadata can.
  // Such an entry keeps no field.
  const fields = sql`CASE WHEN strpos(details::text, ${"\\u0000"}) > 0 OR strpos(details::text, ${"\\ud"}) > 0 THEN '{}' ELSE details END`;
  const details = sql`(SELECT coalesce(json_object_agg(key, value), '{}') FROM json_each(${fields}) WHERE key IN ${KEPT_DETAILS})`;
  await db
    .update(auditLog)
    .set({ details })
    .where(and(eq(auditLog.organizationId, organizationId), inArray(auditLog.target, targets)));
}

/** Takes the comments and resolutions out of these reports. */
export async function eraseReportComments(db: Postgres, ids: string[]): Promise<void> {
  const report = sql`(report::jsonb || '{"comment": null, "resolution": null}')::json`;
  await db.update(reports).set({ report }).where(inArray(reports.id, ids));
}

/** Finds the customers whose deletion the audit log has under this `id` or `customer_id`. */
export function findLoggedDeletions(
  db: Postgres,
  organizationId: string,
  reference: string,
  count: number,
): Promise<{ id: string; externalId: string }[]> {
  const { action, target, details } = auditLog;
  // Only a deletion's details are read, because another entry's may hold \u0000.
  const externalId = sql<string>`CASE WHEN ${action} = 'customer.deleted' THEN ${details} ->> 'customer_id' END`;
  return db
    .select({ id: target, externalId })
    .from(auditLog)
    .where(
      and(
        eq(auditLog.organizationId, organizationId),
        sql`${externalId} IS NOT NULL AND ${reference} IN (${target}, ${externalId})`,
      ),
    )
    .limit(count);
}
