import { z } from "zod";
import { Account } from "./accounts/account.ts";
import { LedgerEntry } from "./billing/ledger.ts";
import { Finances, StripeFees, StripeStatus } from "./billing/reconciliation.ts";
import { UsageQuery } from "./billing/usage.ts";
import { label, Timestamp } from "./fields.ts";
import { LIMITS } from "./limits.ts";
import { UsdAmount, UsdChange } from "./money/amounts.ts";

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

export const OrganizationAccount = Organization.extend(Account.omit({ object: true }).shape);
export type OrganizationAccount = z.infer<typeof OrganizationAccount>;

export const OrganizationChanges = z.strictObject({
  suspended: label(200)
    .nullable()
    .optional()
    .describe(
      "A reason fails its waiting jobs, and stops its buying, uploads, selling and payouts. Null lifts that.",
    ),
  storage_quota_gb: z
    .number()
    .min(0)
    .max(LIMITS.storageQuotaGb)
    .nullable()
    .optional()
    .describe("In gigabytes of 10^9 bytes. Null goes back to the gateway's `STORAGE_QUOTA_GB`."),
});
export type OrganizationChanges = z.infer<typeof OrganizationChanges>;

export const RevenueQuery = z.strictObject({ from: UsageQuery.shape.from, to: UsageQuery.shape.to });
export type RevenueQuery = z.infer<typeof RevenueQuery>;

const RevenueTotals = z.object({
  completed: z.int(),
  sales_usd: z.number().describe("What buyers were charged, before refunds."),
  refunds_usd: z.number(),
  fees_usd: z.number().describe("What the platform kept, after refunds."),
  stripe_fees: StripeFees,
  bad_debt_usd: z.number().describe("Debt that was written off, less what was recovered."),
  net_usd: z.number().describe("`fees_usd`, less Stripe's fees and bad debt."),
});

export const Revenue = RevenueTotals.extend({
  object: z.literal("revenue"),
  stripe_status: StripeStatus,
  days: z.array(RevenueTotals.extend({ day: z.iso.date() })),
}).meta({ id: "Revenue" });
export type Revenue = z.infer<typeof Revenue>;

export const CreditKind = z.enum(["promotional", "invoiced"]);
export type CreditKind = z.infer<typeof CreditKind>;

export const CreditRequest = z.strictObject({
  amount_usd: UsdChange.describe("A negative amount takes credit back."),
  reason: label(200),
  kind: CreditKind.optional().describe(
    "`promotional`, the default, is a gift. `invoiced` is paid for outside Stripe.",
  ),
});
export type CreditRequest = z.infer<typeof CreditRequest>;

export const WriteOffRequest = z.strictObject({
  balance: z.enum(["credit", "earnings"]).describe("Which of its two balances is below zero."),
  reason: label(200),
});
export type WriteOffRequest = z.infer<typeof WriteOffRequest>;

export const Credit = LedgerEntry.extend({ balance_usd: z.number() });
export type Credit = z.infer<typeof Credit>;

export const LedgerCheck = z
  .object({
    object: z.literal("reconciliation"),
    balanced: z.boolean().describe("Whether the ledgers add up, which is when there are no `problems`."),
    organizations: z.int(),
    entries: z.int().describe("The ledger entries that were added up, archived ones included."),
    archive_objects: z.int().describe("The objects of archived entries whose checksums were checked."),
    credits_usd: z
      .number()
      .describe(
        "Granted or written off by the operator. With `top_ups_usd` it equals all the other amounts.",
      ),
    top_ups_usd: z.number().describe("Without the tax that is still held."),
    available_usd: z.number().describe("The sum of all balances, negative ones too. It is not what is owed."),
    held_usd: z.number(),
    earnings_usd: z.number().describe("The sum of all earnings, negative ones too."),
    fees_usd: z.number(),
    returned_usd: z.number().describe("Top-ups that were refunded or lost to disputes."),
    payouts_usd: z.number().describe("Paid through Stripe or by hand, less what was reversed."),
    manual_payouts_usd: z.number().describe("The part of `payouts_usd` that was paid by hand."),
    transfers_in_flight_usd: z.number().describe("Payouts that Stripe has not confirmed."),
    in_flight_usd: z
      .number()
      .describe("Charges on their way to a provider, less refunds on their way to one."),
    problems: z.array(z.object({ organization: z.string().nullable(), message: z.string() })),
  })
  .meta({ id: "LedgerCheck" });
export type LedgerCheck = z.infer<typeof LedgerCheck>;

export const Reconciliation = LedgerCheck.extend(Finances.shape).meta({ id: "Reconciliation" });
export type Reconciliation = z.infer<typeof Reconciliation>;
