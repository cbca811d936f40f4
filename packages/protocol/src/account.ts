import { z } from "zod";
import { label, Timestamp } from "./fields.ts";

export const Role = z.enum(["inference", "provider", "master"]);
export type Role = z.infer<typeof Role>;

export const Account = z
  .object({
    id: z.string(),
    object: z.literal("account"),
    name: z.string(),
    suspended: z.string().nullable().describe("The operator's reason, while it may not submit jobs."),
    balance_usd: z.number().describe("Credit, including what is held."),
    held_usd: z.number().describe("Reserved for jobs under way."),
    available_usd: z.number(),
    earnings: z.object({ pending_usd: z.number(), available_usd: z.number() }),
  })
  .meta({ id: "Account" });
export type Account = z.infer<typeof Account>;

export const AccountChanges = z.strictObject({
  name: label(100).describe("Buyers see it beside your offers."),
});
export type AccountChanges = z.infer<typeof AccountChanges>;

export const Book = z.enum([
  "funding",
  "payments",
  "returned",
  "available",
  "held",
  "spent",
  "refunds",
  "sales",
  "reversals",
  "fees",
  "earnings_pending",
  "earnings_available",
  "transfers",
  "paid_out",
]);
export type Book = z.infer<typeof Book>;

export const EntryType = z.enum([
  "credit",
  "top_up",
  "clawback",
  "clawback_undone",
  "hold",
  "release",
  "charge",
  "refund",
  "earning",
  "fee",
  "earning_reversed",
  "matured_earning_reversed",
  "fee_reversed",
  "maturity",
  "conversion",
  "payout",
  "payout_paid",
  "payout_failed",
]);
export type EntryType = z.infer<typeof EntryType>;

export const LedgerEntry = z
  .object({
    id: z.string(),
    object: z.literal("ledger_entry"),
    type: EntryType,
    amount_usd: z.number(),
    from: Book,
    to: Book,
    generation_id: z.string().nullable(),
    reason: z.string().nullable(),
    created_at: Timestamp,
  })
  .meta({ id: "LedgerEntry", description: "An amount that left one book and entered another." });
export type LedgerEntry = z.infer<typeof LedgerEntry>;
