import { z } from "zod";
import { label, Timestamp } from "../fields.ts";
import { UsdChange } from "../money/amounts.ts";

export const StripeFees = z
  .object({
    card_usd: z.number().describe("On top-ups and their refunds."),
    dispute_usd: z.number(),
    connect_usd: z.number().describe("For providers' accounts and payouts."),
    other_usd: z.number().describe("Every other fee on the Stripe account, such as for Tax or Radar."),
    total_usd: z.number(),
  })
  .meta({ id: "StripeFees" });
export type StripeFees = z.infer<typeof StripeFees>;

export const StripeStatus = z
  .enum(["current", "reading", "unavailable", "not_configured"])
  .describe(
    "Whether Stripe's balance transactions have been read to their end. With `reading`, ask again to read more.",
  );
export type StripeStatus = z.infer<typeof StripeStatus>;

const Owed = z
  .object({
    credit_usd: z.number().describe("Buyers' credit, including what is held."),
    earnings_usd: z.number().describe("Earnings, with sales and payouts that are on their way."),
    tax_usd: z.number().describe("Tax collected, less the tax payments that the operator has recorded."),
    total_usd: z.number(),
  })
  .describe("What the operator owes. No organization's debt is taken off.");

const Debts = z
  .object({
    buyers_usd: z.number(),
    providers_usd: z.number(),
    written_off_usd: z.number().describe("Bad debt that has not been recovered. It is in neither of those."),
    debtors: z
      .array(z.object({ organization: z.string(), credit_usd: z.number(), earnings_usd: z.number() }))
      .describe("The largest, with what each owes as a buyer and as a provider."),
  })
  .describe("What organizations owe the operator.");

const Granted = z
  .object({
    invoiced_usd: z.number(),
    promotional_usd: z.number(),
    promotional_spent_usd: z.number().describe("Promotional credit counts as spent before any other."),
    promotional_cost_usd: z
      .number()
      .describe("What providers earned from that, at today's fee. They can have it paid out in cash."),
  })
  .describe("Credit that the operator granted, less what it took back.");

const Compared = z.object({ stripe_usd: z.number(), ledgers_usd: z.number() });

const StripeComparison = z
  .object({
    balance_usd: z.number().describe("Stripe's balance in dollars, available and pending."),
    available_usd: z.number(),
    shortfall_usd: z.number().describe("How much more is owed than that balance covers, or 0."),
    payments: Compared,
    returned: Compared.describe("Refunds and disputes."),
    transfers: Compared,
    fees: StripeFees,
    withdrawals_usd: z.number().describe("Paid out to the operator's own bank."),
    deposits_usd: z.number().describe("Added by the operator."),
    unrelated_usd: z.number().describe("The net of all else, such as another product's payments."),
  })
  .meta({ id: "StripeComparison" });
export type StripeComparison = z.infer<typeof StripeComparison>;

export const ReconciliationWarning = z.object({
  code: z.enum(["shortfall", "stripe_differs", "stripe_unread", "other_currency", "payout_stuck", "debt"]),
  organization: z.string().nullable(),
  message: z.string(),
});
export type ReconciliationWarning = z.infer<typeof ReconciliationWarning>;

/** The part of a reconciliation that is about money outside the ledgers. */
export const Finances = z.object({
  owed: Owed,
  debts: Debts,
  granted: Granted,
  stripe_status: StripeStatus,
  stripe: StripeComparison.nullable().describe("Null unless `stripe_status` is `current`."),
  warnings: z
    .array(ReconciliationWarning)
    .describe("What needs the operator's attention, although the ledgers may add up."),
});

export const TaxPaymentRequest = z.strictObject({
  amount_usd: UsdChange.describe("A negative amount corrects an earlier payment."),
  reason: label(200),
});
export type TaxPaymentRequest = z.infer<typeof TaxPaymentRequest>;

export const TaxPayment = z
  .object({
    id: z.string(),
    object: z.literal("tax_payment"),
    amount_usd: z.number(),
    reason: z.string(),
    created_at: Timestamp,
  })
  .meta({ id: "TaxPayment" });
export type TaxPayment = z.infer<typeof TaxPayment>;
