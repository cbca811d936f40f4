import {
  formatMicros,
  type Reconciliation,
  type ReconciliationWarning,
  scaleMicros,
  toUsd,
} from "@capstan/protocol";
import type { BookSources } from "../../books/read-stripe.ts";
import { type Side, sideBalance, sumBooks, writtenOffMicros } from "../money/books.ts";
import { type Audit, type Auditable, auditLedgers } from "./reconcile.ts";
import { compareLedgersWithStripe } from "./stripe-comparison.ts";

const MAX_DEBTORS = 100;
/** This many warnings of each code are listed. */
const MAX_WARNINGS = 100;

type Account = Audit & { id: string };

const owedTo = ({ balances }: Account, side: Side): number => Math.max(sideBalance(balances, side), 0);
const owedBy = ({ balances }: Account, side: Side): number => Math.max(0 - sideBalance(balances, side), 0);
const wholeDebt = (account: Account): number => owedBy(account, "buying") + owedBy(account, "selling");

function warnOfStuckPayouts({ id, facts }: Account): ReconciliationWarning[] {
  if (!facts?.stuckPayouts) return [];
  const { micros, ids } = facts.stuckPayouts;
  const named = ids.length > 0 ? `: ${ids.join(", ")}` : "";
  const message = `Payouts of ${formatMicros(micros)} have waited over an hour for Stripe${named}.`;
  return [{ code: "payout_stuck", organization: id, message }];
}

/** Checks the ledgers, and then compares what they say is owed with what Stripe holds. */
export async function reconcileFinances(
  ids: string[],
  findAccount: (id: string) => Auditable,
  sources: BookSources,
  feeShare: number,
): Promise<Reconciliation> {
  const startMs = sources.nowMs();
  const { check, audits } = await auditLedgers(ids, findAccount);
  const total = (read: (account: Account) => number) =>
    audits.reduce((sum, account) => sum + read(account), 0);

  const creditMicros = total((account) => owedTo(account, "buying"));
  const movingMicros = total(({ balances }) =>
    sumBooks(balances, (book) => book.total === "transfers_in_flight" || book.total === "in_flight"),
  );
  const earningsMicros = total((account) => owedTo(account, "selling")) + movingMicros;
  const { tax_paid: taxPaidMicros = 0 } = await sources.books.readBookTotals();
  const taxMicros = Math.max(total(({ balances }) => balances.tax ?? 0) - taxPaidMicros, 0);
  const owedMicros = creditMicros + earningsMicros + taxMicros;
  const spentMicros = total(({ facts }) => facts?.promotionSpentMicros ?? 0);

  const { status, stripe, warnings } = await compareLedgersWithStripe(sources, audits, owedMicros, startMs);
  const debtors = audits
    .filter((account) => wholeDebt(account) > 0)
    .sort((a, b) => wholeDebt(b) - wholeDebt(a));
  const debtMessage = `Organizations owe ${formatMicros(total(wholeDebt))}, which has not been written off.`;
  const debt =
    debtors.length > 0 ? [{ code: "debt", organization: null, message: debtMessage } as const] : [];
  const all = [...warnings, ...debt, ...audits.flatMap(warnOfStuckPayouts)];
  return {
    ...check,
    owed: {
      credit_usd: toUsd(creditMicros),
      earnings_usd: toUsd(earningsMicros),
      tax_usd: toUsd(taxMicros),
      total_usd: toUsd(owedMicros),
    },
    debts: {
      buyers_usd: toUsd(total((account) => owedBy(account, "buying"))),
      providers_usd: toUsd(total((account) => owedBy(account, "selling"))),
      written_off_usd: toUsd(total(({ balances }) => writtenOffMicros(balances))),
      debtors: debtors.slice(0, MAX_DEBTORS).map((account) => ({
        organization: account.id,
        credit_usd: toUsd(owedBy(account, "buying")),
        earnings_usd: toUsd(owedBy(account, "selling")),
      })),
    },
    granted: {
      invoiced_usd: toUsd(0 - total(({ balances }) => balances.invoiced ?? 0)),
      promotional_usd: toUsd(0 - total(({ balances }) => balances.funding)),
      promotional_spent_usd: toUsd(spentMicros),
      promotional_cost_usd: toUsd(spentMicros - scaleMicros(spentMicros, feeShare)),
    },
    stripe_status: status,
    stripe,
    warnings: [...Map.groupBy(all, ({ code }) => code).values()].flatMap((same) =>
      same.slice(0, MAX_WARNINGS),
    ),
  };
}
