import { z } from "zod";
import { label, Timestamp } from "../fields.ts";
import { LIMITS } from "../limits.ts";
import { UsdAmount } from "../money/amounts.ts";
import { toMicros } from "../money/usd.ts";

export const MICROS_PER_CENT = 10_000;

const wholeCents = (amount: z.ZodNumber) =>
  amount.refine((usd) => toMicros(usd) % MICROS_PER_CENT === 0, "must be a whole number of cents");

const TopUpAmount = wholeCents(UsdAmount.min(LIMITS.minTopUpUsd).max(LIMITS.maxTopUpUsd));

const ReturnUrl = z
  .url({ protocol: /^https?$/, error: "must be an http or https address" })
  .max(LIMITS.urlCharacters)
  .optional()
  .describe("Where Stripe sends the browser afterwards. Defaults to this gateway.");

export const TopUpRequest = z.strictObject({
  amount_usd: TopUpAmount,
  save_payment_method: z.boolean().default(false).describe("Keep it for auto top-up."),
  return_url: ReturnUrl,
});
export type TopUpRequest = z.infer<typeof TopUpRequest>;

export const TopUp = z
  .object({
    id: z.string(),
    object: z.literal("top_up"),
    status: z
      .enum(["open", "processing", "succeeded", "failed", "expired"])
      .describe("`processing` is a payment, such as a bank debit, that has not cleared."),
    amount_usd: z.number().describe("The credit that it buys. Tax is charged on top."),
    tax_usd: z.number().describe("It is 0 until the top-up has succeeded."),
    returned_usd: z.number().describe("Taken back by refunds and disputes."),
    automatic: z.boolean(),
    url: z.string().nullable().describe("Stripe's payment page, while the top-up is open."),
    receipt_url: z.string().nullable().describe("Stripe's receipt, from shortly after the payment."),
    invoice_url: z.string().nullable().describe("Stripe's invoice, if the gateway issues them."),
    failure_reason: z.string().nullable(),
    created_at: Timestamp,
  })
  .meta({ id: "TopUp" });
export type TopUp = z.infer<typeof TopUp>;

export const PaymentMethod = z
  .object({
    object: z.literal("payment_method"),
    type: z.string().describe("Stripe's name for its type, such as `card` or `us_bank_account`."),
    brand: z.string().nullable(),
    last4: z.string().nullable(),
    expires: z.string().nullable().describe("A card's last month, such as `2030-04`."),
  })
  .meta({ id: "PaymentMethod" });
export type PaymentMethod = z.infer<typeof PaymentMethod>;

export const AutoTopUp = z
  .strictObject({
    below_usd: UsdAmount.positive().describe("Top up when the balance, with what jobs hold, is below this."),
    amount_usd: TopUpAmount.describe("One charge adds this, or the smallest multiple of it that is enough."),
    monthly_cap_usd: UsdAmount.describe("The most to top up automatically in a calendar month, in UTC."),
  })
  .refine(({ amount_usd, monthly_cap_usd }) => amount_usd <= monthly_cap_usd, {
    path: ["monthly_cap_usd"],
    error: "must be at least `amount_usd`",
  });
export type AutoTopUp = z.infer<typeof AutoTopUp>;

export const PayoutSchedule = z.enum(["manual", "daily", "weekly", "monthly"]);
export type PayoutSchedule = z.infer<typeof PayoutSchedule>;

export const BillingChanges = z.strictObject({
  low_balance_usd: UsdAmount.optional().describe("`balance.low` is sent when the balance falls below this."),
  auto_top_up: AutoTopUp.nullable().optional().describe("Null turns it off. Setting it ends a pause."),
  payout_schedule: PayoutSchedule.optional(),
});
export type BillingChanges = z.infer<typeof BillingChanges>;

export const Billing = z
  .object({
    object: z.literal("billing"),
    stripe_configured: z.boolean().describe("Whether this gateway can take payments and pay out."),
    low_balance_usd: z.number(),
    top_up_minimum_usd: z.number(),
    top_up_maximum_usd: z
      .number()
      .describe("The most that the next top-up may be. It is lower for a new buyer."),
    adds_tax: z.boolean().describe("Whether Stripe adds any tax that is due to a top-up."),
    has_payment_method: z.boolean(),
    auto_top_up: AutoTopUp.nullable(),
    auto_top_up_paused: z.string().nullable().describe("Why it has stopped, if it has."),
    auto_top_up_month_usd: z.number(),
    disputed: z.boolean().describe("Whether a payment is disputed. `GET /v1/disputes` says what that holds."),
    payout_schedule: PayoutSchedule,
    payout_minimum_usd: z.number(),
    next_payout_at: Timestamp.nullable(),
    next_maturity_at: Timestamp.nullable().describe("When more pending earnings become available."),
  })
  .meta({ id: "Billing" });
export type Billing = z.infer<typeof Billing>;

export const OnboardingRequest = z.strictObject({
  email: z.email().max(254),
  country: z
    .string()
    .regex(/^[A-Za-z]{2}$/, "must be a two-letter country code, such as US")
    .toLowerCase(),
  return_url: ReturnUrl,
});
export type OnboardingRequest = z.infer<typeof OnboardingRequest>;

export const OnboardingLink = z.object({
  object: z.literal("onboarding_link"),
  url: z.string().describe("It works once, and soon expires."),
});
export type OnboardingLink = z.infer<typeof OnboardingLink>;

export const DashboardLink = OnboardingLink.extend({ object: z.literal("dashboard_link") });
export type DashboardLink = z.infer<typeof DashboardLink>;

export const PayoutAccountStatus = z.enum([
  "none",
  "incomplete",
  "pending",
  "active",
  "restricted",
  "rejected",
  "unsupported",
  "closed",
]);
export type PayoutAccountStatus = z.infer<typeof PayoutAccountStatus>;

export const PayoutAccount = z.object({
  object: z.literal("payout_account"),
  status: PayoutAccountStatus.describe("Whether your Stripe account can receive payouts."),
  bank_status: PayoutAccountStatus.describe("Whether Stripe can pass them on to your bank."),
  country: z.string().nullable(),
  advice: z.string().nullable().describe("What to do, unless both are `active`."),
  held_until: Timestamp.nullable().describe("Payouts wait until then, as they do after a replacement."),
});
export type PayoutAccount = z.infer<typeof PayoutAccount>;

export const ManualPayoutRequest = z.strictObject({
  amount_usd: UsdAmount.positive(),
  reference: label(200).describe("Names this payment, and no other to this provider. The provider sees it."),
});
export type ManualPayoutRequest = z.infer<typeof ManualPayoutRequest>;

export const PayoutCancellation = z.strictObject({ reason: label(200).describe("The provider sees it.") });

export const PayoutRequest = z.strictObject({
  amount_usd: wholeCents(UsdAmount.positive()).optional().describe("Defaults to every available cent."),
});
export type PayoutRequest = z.infer<typeof PayoutRequest>;

export const Payout = z
  .object({
    id: z.string(),
    object: z.literal("payout"),
    status: z.enum(["pending", "paid", "failed"]).describe("A failed payout's amount is available again."),
    method: z.enum(["stripe", "manual"]).describe("The operator makes a `manual` payout outside Stripe."),
    amount_usd: z.number(),
    reversed_usd: z.number().describe("Taken back from your Stripe account, and returned to your earnings."),
    scheduled: z.boolean(),
    reference: z.string().nullable().describe("The operator's name for a manual payout."),
    failure_reason: z.string().nullable().describe("Why it failed, or why it is still pending."),
    created_at: Timestamp,
  })
  .meta({ id: "Payout" });
export type Payout = z.infer<typeof Payout>;

export const ConversionRequest = z.strictObject({
  amount_usd: UsdAmount.positive().optional().describe("Defaults to all available earnings."),
});
export type ConversionRequest = z.infer<typeof ConversionRequest>;
