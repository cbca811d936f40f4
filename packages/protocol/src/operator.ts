import { z } from "zod";
import { LedgerEntry } from "./account.ts";
import { label, Timestamp } from "./fields.ts";
import { UsdAmount } from "./money.ts";

export const OrganizationRequest = z.strictObject({ name: label(100), credit_usd: UsdAmount.default(0) });

export const Organization = z
  .object({ id: z.string(), object: z.literal("organization"), name: z.string(), created_at: Timestamp })
  .meta({ id: "Organization" });
export type Organization = z.infer<typeof Organization>;

export const NewOrganization = Organization.extend({
  keys: z
    .object({ inference: z.string(), provider: z.string(), master: z.string() })
    .describe("Shown this once."),
});
export type NewOrganization = z.infer<typeof NewOrganization>;

export const CreditRequest = z.strictObject({ amount_usd: UsdAmount.positive(), reason: label(200) });

export const Credit = LedgerEntry.extend({ balance_usd: z.number() });
export type Credit = z.infer<typeof Credit>;

export const Reconciliation = z
  .object({
    object: z.literal("reconciliation"),
    balanced: z.boolean(),
    organizations: z.int(),
    credits_usd: z.number().describe("All money that entered the market."),
    available_usd: z.number(),
    held_usd: z.number(),
    earnings_usd: z.number(),
    fees_usd: z.number(),
    in_flight_usd: z.number().describe("Charged to a buyer and on its way to the provider."),
    problems: z.array(z.object({ organization: z.string().nullable(), message: z.string() })),
  })
  .meta({ id: "Reconciliation" });
export type Reconciliation = z.infer<typeof Reconciliation>;
