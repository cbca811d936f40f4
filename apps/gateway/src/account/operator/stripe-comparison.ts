import {
  formatMicros,
  type ReconciliationWarning,
  type StripeComparison,
  type StripeStatus,
  toUsd,
} from "@capstan/protocol";
import { type BookSources, presentFees, readNewTransactions, tryStripe } from "../../books/read-stripe.ts";
import { RECENT_MS, type StripeTotal } from "../../books/stripe-book.ts";
import { type CashBook, readBalance } from "../../platform/stripe/balance.ts";
import type { Balances } from "../money/books.ts";

const CASH_BOOKS: Record<CashBook, { name: string; sign: 1 | -1 }> = {
  payments: { name: "payments", sign: -1 },
  returned: { name: "refunds and disputes", sign: 1 },
  paid_out: { name: "transfers", sign: 1 },
};

const UNREAD = {
  reading: "Stripe has more transactions than one request reads. Reconcile again to go on.",
  unavailable:
    "Stripe could not be read, so nothing was compared with it. The log has `stripe_failed`. A restricted key must be allowed to read the balance and its transactions.",
};

type Ledger = { id: string; balances: Balances };

export interface Comparison {
  status: StripeStatus;
  stripe: StripeComparison | null;
  warnings: ReconciliationWarning[];
}

async function readStripeTotals({ books }: BookSources, recentFromMs: number): Promise<StripeTotal[]> {
  const totals: StripeTotal[] = [];
  for (;;) {
    const page = await books.readStripeTotals(totals.at(-1) ?? null, recentFromMs);
    if (page.length === 0) return totals;
    totals.push(...page);
  }
}

/** A ledger may lack any of Stripe's recent transactions, because their events may still be on their way. */
function compareBook(ledgers: Ledger[], totals: StripeTotal[], book: CashBook) {
  const { name, sign } = CASH_BOOKS[book];
  const byOrganization = new Map(
    totals.filter((each) => each.book === book).map((each) => [each.organization, each]),
  );
  const warnings = ledgers.flatMap(({ id, balances }): ReconciliationWarning[] => {
    const { micros = 0, addedMicros = 0, takenMicros = 0 } = byOrganization.get(id) ?? {};
    if (balances[book] >= micros - addedMicros && balances[book] <= micros - takenMicros) return [];
    const message = `Stripe has ${formatMicros(sign * micros)} of ${name}, and the ledger has ${formatMicros(sign * balances[book])}.`;
    return [{ code: "stripe_differs", organization: id, message }];
  });
  const stripeMicros = byOrganization.values().reduce((sum, { micros }) => sum + micros, 0);
  const ledgersMicros = ledgers.reduce((sum, { balances }) => sum + balances[book], 0);
  const usd = (micros: number) => toUsd(sign * micros + 0);
  return {
    warnings,
    amounts: { stripe_usd: usd(stripeMicros), ledgers_usd: usd(ledgersMicros) },
    /** The money that Stripe holds and that the ledgers have not heard of. */
    unrecordedMicros: ledgersMicros - stripeMicros,
  };
}

function unread(status: Exclude<StripeStatus, "current">): Comparison {
  if (status === "not_configured") return { status, stripe: null, warnings: [] };
  return {
    status,
    stripe: null,
    warnings: [{ code: "stripe_unread", organization: null, message: UNREAD[status] }],
  };
}

/**
 * Compares ledgers, which were read from `startMs` on, with Stripe. Stripe is read afterwards, so it has everything that
 * they have. A payment that only Stripe has is owed to somebody, and a refund or transfer that only it has no longer is.
 */
export async function compareLedgersWithStripe(
  sources: BookSources,
  ledgers: Ledger[],
  owedMicros: number,
  startMs: number,
): Promise<Comparison> {
  const status = await readNewTransactions(sources);
  if (status !== "current") return unread(status);
  const balance = sources.stripe && (await tryStripe(sources.stripe.open().then(readBalance)));
  if (!balance) return unread("unavailable");

  const totals = await readStripeTotals(sources, startMs - RECENT_MS);
  const compare = (book: CashBook) => compareBook(ledgers, totals, book);
  const [payments, returned, transfers] = [compare("payments"), compare("returned"), compare("paid_out")];
  const compared = [payments, returned, transfers];
  const dueMicros = compared.reduce((sum, { unrecordedMicros }) => sum + unrecordedMicros, owedMicros);
  const balanceMicros = balance.availableMicros + balance.pendingMicros;
  const shortfallMicros = Math.max(dueMicros - balanceMicros, 0);

  const warnings = compared.flatMap((each) => each.warnings);
  if (shortfallMicros > 0) {
    const message = `${formatMicros(dueMicros)} is owed, and Stripe holds ${formatMicros(balanceMicros)}, which is ${formatMicros(shortfallMicros)} short.`;
    warnings.unshift({ code: "shortfall", organization: null, message });
  }
  const unconverted = await sources.books.countUnconverted();
  if (balance.otherCurrencies.length > 0 || unconverted > 0) {
    const held = balance.otherCurrencies.join(", ").toUpperCase() || "none";
    const message = `Only dollars are counted. Other currencies in Stripe's balance: ${held}. Transactions left out for want of a rate: ${unconverted}.`;
    warnings.push({ code: "other_currency", organization: null, message });
  }

  const books = await sources.books.readBookTotals();
  const stripe = {
    balance_usd: toUsd(balanceMicros),
    available_usd: toUsd(balance.availableMicros),
    shortfall_usd: toUsd(shortfallMicros),
    payments: payments.amounts,
    returned: returned.amounts,
    transfers: transfers.amounts,
    fees: presentFees(books),
    withdrawals_usd: toUsd(books.withdrawals ?? 0),
    deposits_usd: toUsd(books.deposits ?? 0),
    unrelated_usd: toUsd(books.unrelated ?? 0),
  };
  return { status, stripe, warnings };
}
