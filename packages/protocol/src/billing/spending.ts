import { z } from "zod";
import { Instant, label, PageQuery, ProviderId, Timestamp } from "../fields.ts";

const PERIOD = {
  start_time: Instant.optional().describe("Only jobs that ended at this time or later."),
  end_time: Instant.optional().describe("Only jobs that ended before this time."),
};

const CHARGE_SELECTION = {
  ...PERIOD,
  provider: ProviderId.optional().describe("Only the jobs that this provider ran."),
  cursor: z
    .string()
    .regex(/^\d{1,13}_\w{1,80}$/, "must be the `next_cursor` of an earlier reply")
    .optional()
    .describe("The `next_cursor` of the previous reply."),
};

export const SpendingQuery = PageQuery.extend(PERIOD);
export type SpendingQuery = z.infer<typeof SpendingQuery>;

export const ProviderSpending = z
  .object({
    object: z.literal("provider_spending"),
    provider: z.string(),
    provider_name: z.string().nullable(),
    generations: z.int(),
    cost_usd: z.number(),
    refunded_usd: z.number(),
  })
  .meta({ id: "ProviderSpending", description: "What one buyer has paid for one provider's jobs." });
export type ProviderSpending = z.infer<typeof ProviderSpending>;

export const JobChargeQuery = PageQuery.extend(CHARGE_SELECTION);
export type JobChargeQuery = z.infer<typeof JobChargeQuery>;

export const JobCharge = z
  .object({
    object: z.literal("job_charge"),
    generation_id: z.string(),
    provider: z.string(),
    model: z.string(),
    cost_usd: z.number(),
    refunded: z.boolean(),
    ended_at: Timestamp,
  })
  .meta({ id: "JobCharge", description: "What a buyer paid for one job. It outlives the job." });
export type JobCharge = z.infer<typeof JobCharge>;

export const RefundRequest = z.strictObject({
  resolution: label(200).optional().describe("Shown to the buyer."),
  provider_at_fault: z
    .boolean()
    .default(false)
    .describe("Counts each refund against its provider's success rate."),
});
export type RefundRequest = z.infer<typeof RefundRequest>;

export const BuyerRefundRequest = RefundRequest.extend(CHARGE_SELECTION);
export type BuyerRefundRequest = z.infer<typeof BuyerRefundRequest>;

export const BuyerRefund = z
  .object({
    object: z.literal("buyer_refund"),
    generations: z.int().describe("How many jobs this request refunded."),
    amount_usd: z.number(),
    next_cursor: z.string().nullable().describe("Unless it is null, send it as `cursor` to refund the rest."),
  })
  .meta({ id: "BuyerRefund" });
export type BuyerRefund = z.infer<typeof BuyerRefund>;
