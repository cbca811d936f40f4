import { z } from "zod";
import { CustomerFilter } from "../accounts/customer.ts";
import { Instant, label, listSchema, Metadata, PageQuery, spelledNumber, Timestamp } from "../fields.ts";
import { Unit } from "../kinds/index.ts";
import { LIMITS } from "../limits.ts";

export const UsageGroup = z.enum(["day", "month", "model", "customer", "key"]);
export type UsageGroup = z.infer<typeof UsageGroup>;

const reportLimit = spelledNumber(z.int().min(1).max(LIMITS.reportPageSize)).default(LIMITS.reportPageSize);

const customer = CustomerFilter;

const Day = z.iso.date().refine((day) => day >= "1970" && day < "9999", "must be a date from 1970 on");

export const UsageQuery = PageQuery.extend({
  from: Day.optional().describe(
    "First day, in UTC. Defaults to 30 days before `to`, or to the last 12 months if grouped by `month`.",
  ),
  to: Day.optional().describe("Last day, in UTC. Defaults to today."),
  group_by: z
    .string()
    .transform((list) => [...new Set(list.split(",").map((name) => name.trim()))].filter(Boolean))
    .pipe(z.array(UsageGroup))
    .prefault("day,model")
    .describe(
      "Any of `day`, `month`, `model`, `customer` and `key`, joined by commas. Empty gives one total.",
    ),
  customer,
  key: label(64).optional().describe("A key's `id`."),
  model: label(200).optional(),
  format: z
    .enum(["json", "csv"])
    .optional()
    .describe("CSV has every row, not a page. `Accept: text/csv` works too."),
  limit: reportLimit,
});
export type UsageQuery = z.infer<typeof UsageQuery>;

export const UsageTotals = z
  .object({
    generations: z.int().describe("Jobs that ended, in any way."),
    completed: z.int(),
    cost_usd: z
      .number()
      .describe("What the caller was charged, less refunds, which count on the day they were made."),
    customer_cost_usd: z
      .number()
      .optional()
      .describe("What customers were charged. A customer's key is not shown it."),
    margin_usd: z
      .number()
      .optional()
      .describe("That, less what their jobs cost you. A customer's key is not shown it."),
  })
  .meta({ id: "UsageTotals" });
export type UsageTotals = z.infer<typeof UsageTotals>;

export const UsageRow = z
  .object({
    day: z.iso.date().optional(),
    month: z.string().optional().describe("Such as `2026-12`, in UTC."),
    model: z.string().optional(),
    customer_id: z.string().nullable().optional(),
    key_id: z.string().optional(),
    ...UsageTotals.shape,
    quantity: z.number(),
    unit: Unit,
  })
  .meta({ id: "UsageRow", description: "It has the fields that it was grouped by." });
export type UsageRow = z.infer<typeof UsageRow>;

export const UsageReport = listSchema(UsageRow).extend({
  totals: UsageTotals.describe("Of the whole report, on every page."),
});
export type UsageReport = z.infer<typeof UsageReport>;

export const BillingEvent = z
  .object({
    idempotency_key: z.string().describe("The same wherever and however often this charge is reported."),
    corrects: z
      .string()
      .nullable()
      .describe("For a refund, whose amounts are negative: the charge's `idempotency_key`."),
    generation_id: z.string(),
    customer: z.string().nullable().describe("Capstan's `id` for the customer, which an erasure leaves."),
    customer_id: z
      .string()
      .nullable()
      .describe("Your own id for the customer, or its `id` once it is erased."),
    key_id: z.string(),
    model: z.string(),
    quantity: z.number(),
    unit: Unit,
    input_tokens: z.int().optional(),
    output_tokens: z.int().optional(),
    cost_usd: z.number().describe("What you paid."),
    customer_cost_usd: z
      .number()
      .optional()
      .describe(
        "What the customer is charged. It equals `cost_usd` if you have set no prices, and is absent for your own jobs.",
      ),
    prepaid: z
      .boolean()
      .optional()
      .describe("True if the customer's wallet has paid for it, so that it must not be invoiced."),
    metadata: Metadata,
    timestamp: Timestamp,
  })
  .meta({ id: "BillingEvent" });
export type BillingEvent = z.infer<typeof BillingEvent>;

export const BillingEventQuery = z.strictObject({
  start_time: Instant.optional().describe("Inclusive."),
  end_time: Instant.optional().describe("Exclusive."),
  customer,
  limit: reportLimit,
  cursor: z
    .string()
    .regex(/^\d{1,13}_\w{1,60}$/, "must be the `next_cursor` of an earlier page")
    .optional(),
});
export type BillingEventQuery = z.infer<typeof BillingEventQuery>;

export const BillingEventList = listSchema(BillingEvent).extend({
  complete_before: Timestamp.describe(
    "Every charge before this time is on record. Later ones are left for a later read.",
  ),
  rolled_up_before: Timestamp.nullable().describe(
    "Events before this time are no longer listed, and only their daily totals are kept. It is null if none has gone.",
  ),
});
export type BillingEventList = z.infer<typeof BillingEventList>;
