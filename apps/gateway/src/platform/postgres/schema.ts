import type {
  Dispute,
  GenerationStatus,
  InspectionStatus,
  Metadata,
  OperatorInspection,
  Report,
  ReportStatus,
  ReviewStatus,
  Unit,
} from "@capstan/protocol";
import {
  bigint,
  bigserial,
  boolean,
  index,
  integer,
  json,
  numeric,
  pgTable,
  text,
  timestamp,
} from "drizzle-orm/pg-core";

const instant = (name: string) => timestamp(name, { withTimezone: true });
const micros = (name: string) => bigint(name, { mode: "number" }).notNull();

/** This table is the directory of organizations, and the only list of the `Account` objects that exist. */
export const organizations = pgTable("organizations", {
  id: text("id").primaryKey(),
  seq: bigserial("seq", { mode: "number" }).unique(),
  name: text("name").notNull(),
  /** Whether the organization has ever run an agent. */
  sells: boolean("sells").notNull().default(false),
  createdAt: instant("created_at").notNull().defaultNow(),
});

/**
 * This table has a row for each job that has ended, and a row with negative amounts for each refund. A row
 * outlives its job, and holds no prompt.
 */
export const usage = pgTable(
  "usage",
  {
    /** The id is also the `idempotency_key` of the row's billing event. */
    id: text("id").primaryKey(),
    jobId: text("job_id").notNull(),
    organizationId: text("organization_id").notNull(),
    keyId: text("key_id").notNull(),
    customerId: text("customer_id"),
    externalCustomerId: text("external_customer_id"),
    providerId: text("provider_id"),
    model: text("model").notNull(),
    status: text("status").$type<GenerationStatus | "refunded">().notNull(),
    quantity: numeric("quantity", { precision: 18, scale: 6, mode: "number" }).notNull(),
    unit: text("unit").$type<Unit>().notNull(),
    inputTokens: integer("input_tokens"),
    outputTokens: integer("output_tokens"),
    costMicros: micros("cost_micros"),
    feeMicros: micros("fee_micros"),
    /** What the customer was charged, less `cost_micros`. It is 0 unless the customer had prices of its own. */
    marginMicros: micros("margin_micros").default(0),
    /** Whether the customer's wallet paid for the job. */
    prepaid: boolean("prepaid").notNull().default(false),
    // This is not jsonb, which refuses \u0000. One refused row would block every row behind it in the outbox.
    metadata: json("metadata").$type<Metadata>().notNull(),
    createdAt: instant("created_at").notNull(),
    startedAt: instant("started_at"),
    endedAt: instant("ended_at").notNull(),
  },
  (table) => [
    index("usage_by_organization").on(table.organizationId, table.endedAt, table.id),
    index("usage_by_time").on(table.endedAt),
    index("usage_by_customer").on(table.customerId, table.endedAt),
  ],
);

/**
 * This table holds the totals of the usage rows that have been rolled up. It has a row for each day, key, customer,
 * model and unit, which are all that a report can group or filter by.
 */
export const usageDays = pgTable(
  "usage_days",
  {
    /** A hash of the group. It leaves out `external_customer_id`, which can be erased. */
    id: text("id").primaryKey(),
    organizationId: text("organization_id").notNull(),
    /** The start of the day, in UTC. */
    day: instant("day").notNull(),
    keyId: text("key_id").notNull(),
    customerId: text("customer_id"),
    externalCustomerId: text("external_customer_id"),
    model: text("model").notNull(),
    unit: text("unit").$type<Unit>().notNull(),
    generations: bigint("generations", { mode: "number" }).notNull(),
    completed: bigint("completed", { mode: "number" }).notNull(),
    quantity: numeric("quantity", { mode: "number" }).notNull(),
    salesMicros: micros("sales_micros"),
    refundsMicros: micros("refunds_micros"),
    feeMicros: micros("fee_micros"),
    marginMicros: micros("margin_micros").default(0),
  },
  (table) => [
    index("usage_days_by_organization").on(table.organizationId, table.day),
    index("usage_days_by_time").on(table.day),
  ],
);

/** No usage row is rolled up before `until`. The table has at most one row. */
export const usageRollupPause = pgTable("usage_rollup_pause", {
  id: integer("id").primaryKey(),
  until: instant("until").notNull(),
});

export const auditLog = pgTable(
  "audit_log",
  {
    id: text("id").primaryKey(),
    seq: bigserial("seq", { mode: "number" }).unique(),
    organizationId: text("organization_id").notNull(),
    actor: text("actor").notNull(),
    action: text("action").notNull(),
    target: text("target").notNull(),
    details: json("details").$type<Record<string, unknown>>().notNull(),
    createdAt: instant("created_at").notNull(),
  },
  (table) => [index("audit_log_by_organization").on(table.organizationId, table.createdAt, table.seq)],
);

/**
 * A copy of every organization's reports, for the operator to list.
 * The reporter's `Account` holds the original.
 */
export const reports = pgTable(
  "reports",
  {
    id: text("id").primaryKey(),
    seq: bigserial("seq", { mode: "number" }).unique(),
    status: text("status").$type<ReportStatus>().notNull(),
    report: json("report").$type<Report>().notNull(),
  },
  (table) => [index("reports_by_status").on(table.status, table.seq)],
);

/**
 * A copy of every finished inspection, for the operator and providers to list.
 * The buyer's `Account` holds the original, until its job expires.
 */
export const inspections = pgTable(
  "inspections",
  {
    id: text("id").primaryKey(),
    seq: bigserial("seq", { mode: "number" }).unique(),
    revision: integer("revision").notNull(),
    providerId: text("provider_id").notNull(),
    status: text("status").$type<InspectionStatus>().notNull(),
    review: text("review").$type<ReviewStatus>(),
    record: json("record")
      .$type<Omit<OperatorInspection, "frames_url"> & { revision: number; framesKey: string | null }>()
      .notNull(),
  },
  (table) => [
    index("inspections_by_provider").on(table.providerId, table.seq),
    index("inspections_by_status").on(table.status, table.seq),
    index("inspections_by_review").on(table.review, table.seq),
  ],
);

/** A copy of every organization's disputes, for the operator to list. The buyer's `Account` holds the original. */
export const disputes = pgTable(
  "disputes",
  {
    id: text("id").primaryKey(),
    seq: bigserial("seq", { mode: "number" }).unique(),
    status: text("status").$type<Dispute["status"]>().notNull(),
    dispute: json("dispute").$type<Dispute>().notNull(),
    updatedAt: instant("updated_at").notNull(),
  },
  (table) => [index("disputes_by_status").on(table.status, table.seq)],
);
