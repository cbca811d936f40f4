import { z } from "zod";
import { Timestamp } from "../fields.ts";

export const Book = z.enum([
  "funding",
  "invoiced",
  "bad_debt",
  "earnings_bad_debt",
  "payments",
  "tax",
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
  "paid_by_hand",
]);
export type Book = z.infer<typeof Book>;

export const EntryType = z.enum([
  "credit",
  "credit_removed",
  "invoiced_credit",
  "invoiced_credit_removed",
  "debt_written_off",
  "debt_recovered",
  "earnings_debt_written_off",
  "earnings_debt_recovered",
  "top_up",
  "tax",
  "clawback",
  "clawback_undone",
  "tax_returned",
  "tax_return_undone",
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
  "earning_held",
  "conversion",
  "payout",
  "payout_paid",
  "payout_failed",
  "payout_reversed",
  "payout_by_hand",
  "payout_by_hand_undone",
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
