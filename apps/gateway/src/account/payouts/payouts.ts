import {
  CapstanError,
  formatMicros,
  MICROS_PER_CENT,
  type PageQuery,
  type Payout,
  type PayoutRequest,
  toMicros,
  toUsd,
} from "@capstan/protocol";
import { audit } from "../../platform/durable/audit.ts";
import { numberColumn } from "../../platform/durable/columns.ts";
import { takeDue } from "../../platform/durable/deadlines.ts";
import { createOnce, type Idempotency } from "../../platform/durable/idempotency.ts";
import { Table } from "../../platform/durable/table.ts";
import { newId } from "../../platform/ids.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import { calendarWindow } from "../../platform/time.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { billing, findRestoreRefusal, readSpendableMicros } from "../money/billing-state.ts";
import { postEntry, readBalances } from "../money/ledger.ts";
import { readProviderLimits } from "../provider/standing.ts";
import type { Scope } from "../scope.ts";
import { describePayout, payouts, presentPayout, requirePayout } from "./payout-store.ts";
import { earliestPayoutMs, findWaitRefusal } from "./waiting-period.ts";

const PERIODS = { daily: "day", weekly: "week", monthly: "month" } as const;

const nextPayoutTable = new Table("next_payout", { id: numberColumn, dueMs: numberColumn });

/**
 * Returns the matured earnings in whole cents, which is all that Stripe can move.
 * The rest waits for the next payout.
 */
const payableMicros = (scope: Scope): number =>
  Math.floor(readBalances(scope).earnings_available / MICROS_PER_CENT) * MICROS_PER_CENT;

function findPayoutRefusal(scope: Scope, amountMicros: number): CapstanError | undefined {
  const { earnings_available, earnings_pending, bad_debt } = readBalances(scope);
  const { payoutMinimumMicros } = scope.settings;
  const restoreRefusal = findRestoreRefusal(scope);
  if (restoreRefusal) return restoreRefusal;
  if (readProviderLimits(scope).standing === "suspended")
    return new CapstanError("forbidden", "Payouts are held while the operator has this provider suspended.");
  if (readSpendableMicros(scope) < 0)
    return new CapstanError(
      "conflict",
      "Payouts are held while the credit is negative, or is less than a disputed payment. Add credit, or convert earnings.",
    );
  if (bad_debt < 0)
    return new CapstanError(
      "conflict",
      `Payouts are held until ${formatMicros(-bad_debt)} that was written off is repaid. Add credit, or convert earnings.`,
    );
  if (amountMicros >= payoutMinimumMicros && amountMicros <= earnings_available)
    return findWaitRefusal(scope);
  const message =
    `A payout is at least ${formatMicros(payoutMinimumMicros)}, and at most what has matured: ${formatMicros(earnings_available)}. ` +
    `Another ${formatMicros(earnings_pending)} is pending.`;
  return new CapstanError("insufficient_quota", message, { param: "amount_usd" });
}

/**
 * Starts a payout and returns its id. The money leaves the provider's earnings in the same transaction that
 * queues the transfer, so it cannot be spent twice.
 */
function startPayout(scope: Scope, destination: string, amountMicros: number, scheduled: boolean): string {
  const id = newId("pay");
  payouts.save(scope, {
    id,
    status: "pending",
    scheduled,
    isUnsent: true,
    amountMicros,
    failureReason: null,
    createdMs: scope.nowMs,
  });
  postEntry(scope, "payout", amountMicros, describePayout(id));
  scope.outbox.add(`stripe:${id}`, { type: "transfer", id, amountMicros, destination });
  return id;
}

/** Schedules the next payout, but only if there is enough to pay, so that an idle account never wakes for one. */
export function schedulePayout(scope: Scope): void {
  const { payoutSchedule, connectedAccount } = billing.read(scope);
  if (payoutSchedule === "manual" || !connectedAccount) return;
  if (payableMicros(scope) < scope.settings.payoutMinimumMicros) return;
  const { endMs } = calendarWindow(PERIODS[payoutSchedule], earliestPayoutMs(scope));
  nextPayoutTable.insert(scope.db, { id: 1, dueMs: endMs }, "ON CONFLICT DO NOTHING");
}

export function reschedulePayout(scope: Scope): void {
  nextPayoutTable.delete(scope.db);
  schedulePayout(scope);
}

/** Starts the scheduled payout if it is due and allowed, and schedules the next if money is left. */
export function startPayoutIfDue(scope: Scope): void {
  if (takeDue(scope, "next_payout", "id").length === 0) return;
  const { connectedAccount } = billing.read(scope);
  const amountMicros = payableMicros(scope);
  if (connectedAccount && !findPayoutRefusal(scope, amountMicros))
    startPayout(scope, connectedAccount, amountMicros, true);
  schedulePayout(scope);
}

export const payoutOperations = {
  requestPayout(
    scope: Scope,
    caller: KeyHash,
    { amount_usd }: PayoutRequest,
    idempotency: Idempotency,
  ): Payout {
    const { key } = authenticate(scope, caller);
    const id = createOnce(scope, idempotency, () => {
      const { connectedAccount } = billing.read(scope);
      if (!connectedAccount)
        throw new CapstanError(
          "conflict",
          "There is nowhere to pay. POST /v1/payout-account/onboarding first.",
        );
      const amountMicros = amount_usd === undefined ? payableMicros(scope) : toMicros(amount_usd);
      const refusal = findPayoutRefusal(scope, amountMicros);
      if (refusal) throw refusal;
      const payoutId = startPayout(scope, connectedAccount, amountMicros, false);
      audit(scope, key.id, "payout.requested", payoutId, { amount_usd: toUsd(amountMicros) });
      reschedulePayout(scope);
      return payoutId;
    });
    return presentPayout(requirePayout(scope, id));
  },

  getPayout(scope: Scope, caller: KeyHash, id: string): Payout {
    authenticate(scope, caller);
    return presentPayout(requirePayout(scope, id));
  },

  listPayouts(scope: Scope, caller: KeyHash, query: PageQuery): Page<Payout> {
    authenticate(scope, caller);
    return mapPage(payouts.page(scope, query), presentPayout);
  },
};
