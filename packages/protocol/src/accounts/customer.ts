import { z } from "zod";
import { BoundedMetadata, deletedReply, label, Metadata, PageQuery, Timestamp } from "../fields.ts";
import { UsdAmount } from "../money/amounts.ts";
import { LimitStatus, Policy } from "../policy/policy.ts";
import { Pricing } from "./pricing.ts";

export const CustomerId = label(200);

/** The `customer` parameter of every list. */
export const CustomerFilter = CustomerId.optional().describe(
  "A customer's `id`, or a `customer_id`, which matches every customer that has had it, deleted or not.",
);

export const CustomerChanges = z.strictObject({
  name: label(200).nullable().optional(),
  policy: Policy.optional().describe("Replaces the whole policy, unless `merge` is true."),
  pricing: Pricing.nullable()
    .optional()
    .describe("Replaces the customer's prices. Null leaves it with the organization's."),
  paused: z.boolean().optional().describe("While true, all of the customer's keys are refused."),
  prepaid: z
    .boolean()
    .optional()
    .describe("While true, each new job must be covered by the customer's wallet."),
  low_balance_usd: UsdAmount.optional().describe(
    "`customer.balance_low` is sent when the balance falls below this. It starts at 1.",
  ),
  metadata: BoundedMetadata.optional().describe(
    "Your own data. It is replaced whole, and never shown to the customer.",
  ),
  merge: z
    .boolean()
    .optional()
    .describe("Keep whatever this request leaves out, including the other fields of the policy."),
});
export type CustomerChanges = z.infer<typeof CustomerChanges>;

export const CustomerRequest = CustomerChanges.extend({
  customer_id: CustomerId.describe("Your own id for the customer."),
});
export type CustomerRequest = z.infer<typeof CustomerRequest>;

export const Customer = z
  .object({
    id: z.string(),
    object: z.literal("customer"),
    customer_id: z.string(),
    name: z.string().nullable(),
    paused: z.boolean(),
    policy: Policy,
    pricing: Pricing.nullable().describe("Its own prices. The organization's apply where these say nothing."),
    limits: z.array(LimitStatus).describe("Where each limit of the policy stands."),
    prepaid: z.boolean(),
    balance_usd: z
      .number()
      .nullable()
      .describe("Null, like the next two, if it is not prepaid and has never had funds."),
    held_usd: z.number().nullable(),
    available_usd: z.number().nullable(),
    low_balance_usd: z.number(),
    metadata: Metadata,
    created_at: Timestamp,
  })
  .meta({ id: "Customer" });
export type Customer = z.infer<typeof Customer>;

export const ChangedCustomer = Customer.extend({
  warnings: z
    .array(z.string())
    .optional()
    .describe("Names the fields of the policy that were removed by being left out."),
});
export type ChangedCustomer = z.infer<typeof ChangedCustomer>;

export const CustomerListQuery = PageQuery.extend({ customer_id: CustomerId.optional() });
export type CustomerListQuery = z.infer<typeof CustomerListQuery>;

export const DeletedCustomer = deletedReply("customer");
export type DeletedCustomer = z.infer<typeof DeletedCustomer>;
