import { z } from "zod";
import { QueryFlag, Timestamp } from "../fields.ts";
import { DeletedCustomer } from "./customer.ts";

export const CustomerDeletionQuery = z.strictObject({
  erase: QueryFlag.optional().describe(
    "Also erase its prompts, media, names and metadata. The amounts stay.",
  ),
});

export const CustomerErasure = z
  .object({
    id: z.string().describe("The customer's. It takes the place of the `customer_id` in what stays."),
    object: z.literal("customer_erasure"),
    status: z.enum(["none", "erasing", "erased"]),
    customers: z
      .array(z.string())
      .describe("The `id` of each customer that it erases. There are several if a `customer_id` was reused."),
    requested_at: Timestamp.nullable(),
    finished_at: Timestamp.nullable(),
  })
  .meta({ id: "CustomerErasure" });
export type CustomerErasure = z.infer<typeof CustomerErasure>;

export const CustomerDeletion = DeletedCustomer.extend({
  erasure: CustomerErasure.optional().describe("Given with `erase=true`."),
});
export type CustomerDeletion = z.infer<typeof CustomerDeletion>;
