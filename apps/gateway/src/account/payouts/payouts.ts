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
import { defineCollection } from "../../platform/durable/collection.ts";
import { numberColumn } from "../../platform/durable/columns.ts";
import { takeDue } from "../../platform/durable/deadlines.ts";
import { createOnce, type Idempotency } from "../../platform/durable/idempotency.ts";
import { Table } from "../../platform/durable/table.ts";
import { newId } from "../../platform/ids.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import type { PastTransfer, TransferUpdate } from "../../platform/stripe/transfers.ts";
import { calendarWindow, isoTime } from "../../platform/time.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { billing, findRestoreRefusal, readSpendableMicros } from "../money/billing-state.ts";
import { postEntry, readBalances } from "../money/ledger.ts";
import { notifyEvent } from "../notifications.ts";
import { readProviderLimits } from "../provider/standing.ts";
import type { Scope } from "../scope.ts";

interface PayoutRecord extends Pick<Payout, "id" | "status" | "scheduled"> {
  amountMicros: number;
  failureReason: string | null;
  createdMs: number;
}

const PERIODS = { daily: "day", weekly: "week", monthly: "month" } as const;

export const payouts = defineCollection<PayoutRecord>("payouts");

const nextPayoutTable = new Table("next_payout", { id: numberColumn, dueMs: numberColumn });

const presentPayout = (payout: PayoutRecord): Payout => ({
  id: payout.id,
  object: "payout",
  status: payout.status,
  amount_usd: toUsd(payout.amountMicros),
  scheduled: payout.scheduled,
  failure_reason: payout.failureReason,
  created_at: isoTime(payout.createdMs),
});

function requirePayout(scope: Scope, id: string): PayoutRecord {
  const payout = payouts.find(scope, id);
  if (!payout) throw new CapstanError("not_found", "There is no such payout.");
  return payout;
}

/**
 * Returns the matured earnings in whole cents, which is all that Stripe can move.
 * The rest waits for the next payout.
 */
const payableMicros = (scope: Scope): number =>
  Math.floor(readBalances(scope).earnings_available / MICROS_PER_CENT) * MICROS_PER_CENT;

function findPayoutRefusal(scope: Scope, amountMicros: number): CapstanError | undefined {
  const { earnings_available, earnings_pending } = readBalances(scope);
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
  if (amountMicros >= payoutMinimumMicros && amountMicros <= earnings_available) return undefined;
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
    amountMicros,
    failureReason: null,
    createdMs: scope.nowMs,
  });
  postEntry(scope, "payout", amountMicros, { reason: `Payout ${id}` });
  scope.outbox.add(`stripe:${id}`, { type: "transfer", id, amountMicros, destination });
  return id;
}

/** Enters a payout that Stripe has already made. */
export function recordPastPayout(
  scope: Scope,
  { id, transfer, amountMicros, createdMs }: PastTransfer,
): void {
  payouts.save(scope, { id, status: "paid", scheduled: false, amountMicros, failureReason: null, createdMs });
  postEntry(scope, "payout", amountMicros, { reason: `Payout ${id}` });
  postEntry(scope, "payout_paid", amountMicros, { reason: `Payout ${id}, transfer ${transfer}` });
}

/** Schedules the next payout, but only if there is enough to pay, so that an idle account never wakes for one. */
export function schedulePayout(scope: Scope): void {
  const { payoutSchedule, connectedAccount } = billing.read(scope);
  if (payoutSchedule === "manual" || !connectedAccount) return;
  if (payableMicros(scope) < scope.settings.payoutMinimumMicros) return;
  const { endMs } = calendarWindow(PERIODS[payoutSchedule], scope.nowMs);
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

  /** Applies the outcome of a payout's Stripe transfer. A repeat changes nothing. */
  recordTransfer(scope: Scope, id: string, update: TransferUpdate): void {
    const before = requirePayout(scope, id);
    if (before.status !== "pending") return;
    const failureReason = update.status === "failed" ? update.reason : null;
    const after = payouts.save(scope, { ...before, status: update.status, failureReason });
    const reason = update.status === "paid" ? `Payout ${id}, transfer ${update.transfer}` : `Payout ${id}`;
    postEntry(scope, `payout_${update.status}`, after.amountMicros, { reason });
    scope.log(`payout_${update.status}`, { payout: id });
    if (update.status === "paid") notifyEvent(scope, "payout.paid", presentPayout(after));
    else schedulePayout(scope);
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
