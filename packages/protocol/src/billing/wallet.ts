import { z } from "zod";
import { label, Timestamp } from "../fields.ts";
import { LIMITS } from "../limits.ts";
import { hasMicroPrecision } from "../money/usd.ts";

export const Wallet = z
  .object({
    object: z.literal("wallet"),
    balance_usd: z.number().describe("`available_usd` and `held_usd` together."),
    held_usd: z.number().describe("The most that the jobs under way can cost."),
    available_usd: z.number(),
  })
  .meta({ id: "Wallet", description: "A prepaid customer's funds, at the customer's own prices." });
export type Wallet = z.infer<typeof Wallet>;

export const WalletEntryType = z.enum(["credit", "debit", "hold", "charge", "release", "refund"]);
export type WalletEntryType = z.infer<typeof WalletEntryType>;

export const WalletEntry = z
  .object({
    id: z.string(),
    object: z.literal("wallet_entry"),
    type: WalletEntryType,
    amount_usd: z.number().describe("Always positive. `type` says which way it moved."),
    balance_usd: z.number().describe("The wallet's balance just after this entry."),
    generation_id: z.string().nullable(),
    reason: z.string().nullable(),
    created_at: Timestamp,
  })
  .meta({ id: "WalletEntry" });
export type WalletEntry = z.infer<typeof WalletEntry>;

export const CustomerCreditRequest = z.strictObject({
  amount_usd: z
    .number()
    .min(-LIMITS.amountUsd)
    .max(LIMITS.amountUsd)
    .refine(hasMicroPrecision, "must have at most 6 decimals")
    .refine((usd) => usd !== 0, "must not be 0")
    .describe("A negative amount takes funds out, and is refused if that much is not available."),
  reason: label(200).optional().describe("The customer can read this."),
});
export type CustomerCreditRequest = z.infer<typeof CustomerCreditRequest>;

export interface LowCustomerBalance {
  customer_id: string;
  balance_usd: number;
  low_balance_usd: number;
}
