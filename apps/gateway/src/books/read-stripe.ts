import type { StripeFees, StripeStatus } from "@capstan/protocol";
import { toUsd } from "@capstan/protocol";
import type Stripe from "stripe";
import type { Remote } from "../platform/durable/rpc.ts";
import { logFailure } from "../platform/log.ts";
import { readMovements } from "../platform/stripe/balance.ts";
import { withoutSecrets } from "../platform/stripe/client.ts";
import type { StripeMode } from "../platform/stripe/mode.ts";
import type { BooksApi } from "./core.ts";
import type { Totals } from "./totals.ts";

/** One request reads at most this many pages of 100 transactions, and starts no page after this long. */
const MAX_PAGES = 50;
const MAX_READING_MS = 15_000;

/** What the operator's reports need from outside the ledgers. */
export interface BookSources {
  books: Remote<BooksApi>;
  /** It is null on a gateway with no Stripe account. */
  stripe: { mode: StripeMode; open(): Promise<Stripe> } | null;
  nowMs(): number;
  /** Returns a time before which nothing at Stripe concerns this gateway. */
  findStartMs(): Promise<number>;
  keepKnown(organizationIds: string[]): Promise<string[]>;
}

/** Makes a call to Stripe. If that fails, it logs why and returns undefined. */
export const tryStripe = <Result>(call: Promise<Result>): Promise<Result | undefined> =>
  call.catch((error) => void logFailure("stripe_failed", withoutSecrets(error)));

/** Adds Stripe's new balance transactions to the operator's books, as far as one request may. */
export async function readNewTransactions(sources: BookSources): Promise<StripeStatus> {
  const { books, nowMs } = sources;
  if (!sources.stripe) return "not_configured";
  const stripe = await tryStripe(sources.stripe.open());
  if (!stripe) return "unavailable";
  const untilMs = nowMs() + MAX_READING_MS;
  let position = await books.readStripePosition(sources.stripe.mode);
  // A pass that was already under way misses what has happened since it began.
  let isFreshPass = false;
  for (let pages = 0; pages < MAX_PAGES && nowMs() < untilMs; pages++) {
    const from = { ...position, sinceMs: position.sinceMs ?? (await sources.findStartMs()) };
    isFreshPass ||= from.after === null;
    const page = await tryStripe(readMovements(stripe, from, sources.keepKnown));
    if (!page) return "unavailable";
    const recorded = await books.recordStripePage(from, page);
    position = recorded.position;
    if (isFreshPass && recorded.isAccepted && position.after === null) return "current";
  }
  return "reading";
}

export const sumFees = ({
  card_fees = 0,
  dispute_fees = 0,
  connect_fees = 0,
  other_fees = 0,
}: Totals): number => card_fees + dispute_fees + connect_fees + other_fees;

export const presentFees = (totals: Totals): StripeFees => ({
  card_usd: toUsd(totals.card_fees ?? 0),
  dispute_usd: toUsd(totals.dispute_fees ?? 0),
  connect_usd: toUsd(totals.connect_fees ?? 0),
  other_usd: toUsd(totals.other_fees ?? 0),
  total_usd: toUsd(sumFees(totals)),
});
