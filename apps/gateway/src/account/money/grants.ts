// The operator's own entries in an organization's ledger: credit that it grants or takes back, and debts that it writes off.
import { CapstanError, type CreditKind, formatMicros, toUsd, type WriteOffRequest } from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { defineDocument } from "../../platform/durable/document.ts";
import type { Idempotency } from "../../platform/durable/idempotency.ts";
import { checkNotErased } from "../erasure-state.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { notifyIfBalanceLow } from "./billing-state.ts";
import { type Balances, sideBalance } from "./books.ts";
import { type Entry, postEntry, postEntryOnce, readBalances } from "./ledger.ts";

const CREDIT_ENTRIES = {
  promotional: { granted: "credit", removed: "credit_removed" },
  invoiced: { granted: "invoiced_credit", removed: "invoiced_credit_removed" },
} as const;

const DEBTS = {
  credit: { side: "buying", type: "debt_written_off" },
  earnings: { side: "selling", type: "earnings_debt_written_off" },
} as const;

/** `otherSpendingMicros` is what had been spent from other credit when promotional credit was last granted. */
const promotion = defineDocument("promotion", { otherSpendingMicros: 0 });

const netSpending = ({ spent, refunds }: Balances): number => spent + refunds;

/** Promotional credit counts as spent first. It is worked out from the books, so that a job writes nothing for it. */
export function promotionSpentMicros(scope: Scope): number {
  const balances = readBalances(scope);
  const sinceMicros = netSpending(balances) - promotion.read(scope).otherSpendingMicros;
  return Math.max(0, Math.min(sinceMicros, 0 - balances.funding));
}

function checkRemoval(scope: Scope, micros: number, kind: CreditKind): void {
  const { available, funding } = readBalances(scope);
  const refuse = (message: string) => new CapstanError("conflict", message, { param: "amount_usd" });
  if (kind === "promotional" && micros > 0 - funding)
    throw refuse(
      `It has been granted ${formatMicros(0 - funding)} of promotional credit. To take back credit that it paid for, set \`kind\` to "invoiced".`,
    );
  if (micros > available)
    throw refuse(
      `Only credit that is neither spent nor held can be taken back, which is ${formatMicros(Math.max(available, 0))}.`,
    );
}

interface Posted {
  entry: Entry;
  balances: Balances;
}

export const grantOperations = {
  /** Grants credit, or takes it back if the amount is negative. */
  credit(
    scope: Scope,
    amountMicros: number,
    reason: string,
    idempotency: Idempotency,
    kind: CreditKind = "promotional",
  ): Posted {
    const { id } = requireProfile(scope);
    checkNotErased(scope);
    const entry = postEntryOnce(scope, idempotency, () => {
      const [change, micros] = [amountMicros > 0 ? "granted" : "removed", Math.abs(amountMicros)] as const;
      if (change === "removed") checkRemoval(scope, micros, kind);
      else if (kind === "promotional")
        promotion.update(scope, {
          otherSpendingMicros: netSpending(readBalances(scope)) - promotionSpentMicros(scope),
        });
      audit(scope, "operator", `credit.${change}`, id, { amount_usd: toUsd(micros), reason, kind });
      postEntry(scope, CREDIT_ENTRIES[kind][change], micros, { reason });
      if (change === "removed") notifyIfBalanceLow(scope, micros);
    });
    return { entry, balances: readBalances(scope) };
  },

  /** Moves a debt to bad debt. What is held for jobs, or has yet to mature, may still cover part of it, and that part stays. */
  writeOff(scope: Scope, { balance, reason }: WriteOffRequest, idempotency: Idempotency): Posted {
    const { id } = requireProfile(scope);
    const entry = postEntryOnce(scope, idempotency, () => {
      const { side, type } = DEBTS[balance];
      const balanceMicros = sideBalance(readBalances(scope), side);
      if (balanceMicros >= 0) {
        const message = `There is no debt to write off: it has ${formatMicros(balanceMicros)} of ${balance}.`;
        throw new CapstanError("conflict", message, { param: "balance" });
      }
      audit(scope, "operator", "debt.written_off", id, {
        amount_usd: toUsd(-balanceMicros),
        balance,
        reason,
      });
      postEntry(scope, type, -balanceMicros, { reason });
    });
    return { entry, balances: readBalances(scope) };
  },
};
