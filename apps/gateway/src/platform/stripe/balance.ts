// Reads Stripe's balance, and sorts its transactions into the operator's books.
import type Stripe from "stripe";
import { mapConcurrently } from "../concurrency.ts";
import { CapstanMetadata, CURRENCY, fromCents } from "./client.ts";
import { stripeId } from "./updates.ts";

/** A Worker may wait for six requests at once. */
const LOOKUPS_AT_ONCE = 4;

const FEE_BOOKS = ["card_fees", "dispute_fees", "connect_fees", "other_fees"] as const;
type FeeBook = (typeof FEE_BOOKS)[number];

/** Fees and withdrawals count what left the balance. Deposits and the unrelated rest count what entered it. */
export const STRIPE_BOOKS = [...FEE_BOOKS, "withdrawals", "deposits", "unrelated"] as const;
export type StripeBook = (typeof STRIPE_BOOKS)[number];

export type CashBook = "payments" | "returned" | "paid_out";

/** One balance transaction. */
export interface Movement {
  id: string;
  createdMs: number;
  totals: Partial<Record<StripeBook, number>>;
  /** What it should have added to a book of an organization's ledger. */
  ledger: { organization: string; book: CashBook; micros: number } | null;
  /** Whether `totals` leaves it out, because it is in another currency and has no rate to dollars. */
  unconverted: boolean;
}

export interface MovementPage {
  movements: Movement[];
  hasMore: boolean;
}

const PAYMENT = { book: "payments", fees: "card_fees" } as const;
const REFUND = { book: "returned", fees: "card_fees" } as const;
const DISPUTE = { book: "returned", fees: "dispute_fees" } as const;
const TRANSFER = { book: "paid_out", fees: "connect_fees" } as const;

/** The reporting categories that a top-up or a payout can cause. */
const LEDGER_CATEGORIES: Record<string, { book: CashBook; fees: FeeBook }> = {
  charge: PAYMENT,
  charge_failure: PAYMENT,
  partial_capture_reversal: PAYMENT,
  refund: REFUND,
  refund_failure: REFUND,
  dispute: DISPUTE,
  dispute_reversal: DISPUTE,
  transfer: TRANSFER,
  transfer_reversal: TRANSFER,
};

/** Returns the organization in the metadata of the payment or transfer behind a transaction. */
async function findOrganization(
  stripe: Stripe,
  { source, reporting_category }: Stripe.BalanceTransaction,
): Promise<string | undefined> {
  if (!source || typeof source === "string" || !LEDGER_CATEGORIES[reporting_category]) return undefined;
  const named = ({ metadata }: { metadata?: unknown }) =>
    CapstanMetadata.safeParse(metadata).data?.capstan_organization;
  if (source.object === "charge" || source.object === "transfer") return named(source);
  if (source.object === "transfer_reversal")
    return named(await stripe.transfers.retrieve(stripeId(source.transfer) ?? ""));
  const intent =
    (source.object === "refund" || source.object === "dispute") && stripeId(source.payment_intent);
  return intent ? named(await stripe.paymentIntents.retrieve(intent)) : undefined;
}

/** Stripe bills Connect, Tax and Radar for the whole account, and names the product only in the description. */
function sortOperatorMoney(
  { reporting_category: category, description }: Stripe.BalanceTransaction,
  amount: number,
  fee: number,
): Movement["totals"] {
  if (category === "fee" || category === "network_cost" || category === "tax") {
    const product = /\b(connect|dispute)/i.exec(description ?? "")?.[1]?.toLowerCase() ?? "other";
    return { [`${product}_fees`]: fee - amount };
  }
  if (category === "payout" || category === "payout_reversal")
    return { withdrawals: -amount, other_fees: fee };
  if (category === "topup" || category === "topup_reversal") return { deposits: amount, other_fees: fee };
  return { unrelated: amount - fee };
}

/** Converts an amount of a transaction to micro-dollars. Returns undefined if Stripe gives no rate for that. */
function findConverter({ currency, exchange_rate, source }: Stripe.BalanceTransaction) {
  if (currency === CURRENCY) return fromCents;
  const isFromDollars =
    source && typeof source !== "string" && "currency" in source && source.currency === CURRENCY;
  return isFromDollars && exchange_rate
    ? (amount: number) => fromCents(Math.round(amount / exchange_rate))
    : undefined;
}

/** Converting back can be a cent off, so an amount that close to its source's is taken to be the source's. */
function snapToSource({ source, currency }: Stripe.BalanceTransaction, micros: number): number {
  if (currency === CURRENCY || !source || typeof source === "string" || !("amount" in source)) return micros;
  const exactMicros = Math.sign(micros) * fromCents(Math.abs(source.amount));
  return Math.abs(exactMicros - micros) <= fromCents(1) ? exactMicros : micros;
}

function toMovement(transaction: Stripe.BalanceTransaction, organization: string | undefined): Movement {
  const movement = {
    id: transaction.id,
    createdMs: transaction.created * 1000,
    ledger: null,
    unconverted: false,
  };
  const convert = findConverter(transaction);
  if (!convert) return { ...movement, totals: {}, unconverted: true };
  const [amount, fee] = [snapToSource(transaction, convert(transaction.amount)), convert(transaction.fee)];
  const category = LEDGER_CATEGORIES[transaction.reporting_category];
  if (!organization || !category) return { ...movement, totals: sortOperatorMoney(transaction, amount, fee) };
  const ledger = { organization, book: category.book, micros: -amount };
  return { ...movement, totals: { [category.fees]: fee }, ledger };
}

/**
 * Reads a page of balance transactions, newest first. `keepKnown` picks this gateway's organizations from a list,
 * because another gateway may use the same Stripe account.
 */
export async function readMovements(
  stripe: Stripe,
  { sinceMs, after }: { sinceMs: number; after: string | null },
  keepKnown: (ids: string[]) => Promise<string[]>,
): Promise<MovementPage> {
  const { data, has_more } = await stripe.balanceTransactions.list({
    created: { gte: Math.ceil(sinceMs / 1000) },
    limit: 100,
    expand: ["data.source"],
    ...(after && { starting_after: after }),
  });
  const named = await mapConcurrently(data, LOOKUPS_AT_ONCE, (each) => findOrganization(stripe, each));
  const known = await keepKnown([...new Set(named)].filter((id) => id !== undefined));
  const movements = data.map((each, index) =>
    toMovement(
      each,
      known.find((id) => id === named[index]),
    ),
  );
  return { movements, hasMore: has_more };
}

export interface StripeBalance {
  availableMicros: number;
  pendingMicros: number;
  /** The other currencies that the account holds money in. */
  otherCurrencies: string[];
}

export async function readBalance(stripe: Stripe): Promise<StripeBalance> {
  const { available, pending } = await stripe.balance.retrieve();
  const dollars = (funds: { amount: number; currency: string }[]) =>
    fromCents(funds.find(({ currency }) => currency === CURRENCY)?.amount ?? 0);
  const others = [...available, ...pending].filter(
    ({ amount, currency }) => amount !== 0 && currency !== CURRENCY,
  );
  return {
    availableMicros: dollars(available),
    pendingMicros: dollars(pending),
    otherCurrencies: [...new Set(others.map(({ currency }) => currency))],
  };
}
