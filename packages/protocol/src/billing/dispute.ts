import { z } from "zod";
import { PageQuery, Timestamp } from "../fields.ts";

export const DisputeStatus = z
  .enum(["open", "won", "lost", "dropped", "prevented"])
  .describe("`dropped` is an inquiry or a warning that has ended.");
export type DisputeStatus = z.infer<typeof DisputeStatus>;

export const Dispute = z
  .object({
    id: z.string().describe("Stripe's id."),
    object: z.literal("dispute"),
    organization_id: z.string(),
    top_up_id: z.string().nullable(),
    type: z.enum(["fraud_warning", "inquiry", "chargeback"]).describe("Only a chargeback takes money."),
    status: DisputeStatus,
    reason: z.string().nullable().describe("Stripe's code for the reason that the bank gave."),
    amount_usd: z.number(),
    held_usd: z.number().describe("Credit that cannot be spent while it is open."),
    returned_usd: z.number().describe("What the payer has got back, tax included."),
    earnings_held_until: Timestamp.nullable().describe(
      "The earnings that the payment paid for are held until then at the latest.",
    ),
    released: z.boolean().describe("Whether the operator has ended its holds."),
    created_at: Timestamp,
  })
  .meta({ id: "Dispute", description: "A bank's challenge to a top-up." });
export type Dispute = z.infer<typeof Dispute>;

export const DisputeListQuery = PageQuery.extend({ status: DisputeStatus.optional() });
export type DisputeListQuery = z.infer<typeof DisputeListQuery>;

export const EarningHold = z
  .object({
    object: z.literal("earning_hold"),
    generation_id: z.string(),
    reason: z.enum(["report", "dispute", "fraud_warning"]),
    amount_usd: z.number(),
    held_until: Timestamp.describe("It ends sooner if its cause does."),
  })
  .meta({ id: "EarningHold", description: "An earning that stays pending while its job is in question." });
export type EarningHold = z.infer<typeof EarningHold>;
