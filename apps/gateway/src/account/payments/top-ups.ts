import { CapstanError, type PageQuery, type TopUp, toMicros, toUsd } from "@capstan/protocol";
import { defineCollection } from "../../platform/durable/collection.ts";
import { createOnce, type Idempotency } from "../../platform/durable/idempotency.ts";
import { newId } from "../../platform/ids.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import type { PastTopUp, PaymentUpdate } from "../../platform/stripe/updates.ts";
import { calendarWindow, isoTime } from "../../platform/time.ts";
import { authenticate } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { type BillingState, billing } from "../money/billing-state.ts";
import { postEntry, readBalances } from "../money/ledger.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";

export interface TopUpRecord extends Pick<TopUp, "id" | "status" | "automatic" | "url"> {
  /** The credit that it buys. The payer is charged this and `taxMicros` together. */
  amountMicros: number;
  /** It is set once the top-up has succeeded, unless an earlier release credited it. */
  taxMicros?: number;
  /** Stripe's id of the payment, once that is known. */
  paymentIntent?: string;
  returnedMicros: number;
  failureReason: string | null;
  createdMs: number;
}

/**
 * Stripe's events arrive in any order, so a top-up's status only moves to a higher rank.
 * `succeeded` ranks highest, because money that has arrived must be credited whatever was reported before.
 */
const STATUS_RANK: Record<TopUp["status"], number> = {
  open: 0,
  processing: 1,
  expired: 2,
  failed: 2,
  succeeded: 3,
};

export const topUps = defineCollection<TopUpRecord>("top_ups");

const presentTopUp = (topUp: TopUpRecord): TopUp => ({
  id: topUp.id,
  object: "top_up",
  status: topUp.status,
  amount_usd: toUsd(topUp.amountMicros),
  returned_usd: toUsd(topUp.returnedMicros),
  automatic: topUp.automatic,
  url: topUp.status === "open" ? topUp.url : null,
  failure_reason: topUp.failureReason,
  created_at: isoTime(topUp.createdMs),
});

export function requireTopUp(scope: Scope, id: string): TopUpRecord {
  const topUp = topUps.find(scope, id);
  if (!topUp) throw new CapstanError("not_found", "There is no such top-up.");
  return topUp;
}

const insertTopUp = (scope: Scope, amountUsd: number, automatic: boolean): TopUpRecord =>
  topUps.save(scope, {
    id: newId("top"),
    status: automatic ? "processing" : "open",
    automatic,
    url: null,
    amountMicros: toMicros(amountUsd),
    returnedMicros: 0,
    failureReason: null,
    createdMs: scope.nowMs,
  });

/** Enters a top-up that only Stripe knows of, so that Stripe's events about it can be applied. */
export function recordPastTopUp(scope: Scope, past: PastTopUp): void {
  const { id, amountMicros, automatic, createdMs } = past;
  topUps.save(scope, {
    id,
    status: "open",
    automatic,
    url: null,
    amountMicros,
    returnedMicros: 0,
    failureReason: null,
    createdMs,
  });
  const { startMs } = calendarWindow("month", scope.nowMs);
  if (!automatic || createdMs < startMs) return;
  const micros = autoTopUpMonthMicros(billing.read(scope), scope.nowMs) + amountMicros;
  billing.update(scope, { autoTopUpMonth: { startMs, micros } });
}

export const autoTopUpMonthMicros = ({ autoTopUpMonth: month }: BillingState, nowMs: number): number =>
  month.startMs === calendarWindow("month", nowMs).startMs ? month.micros : 0;

/**
 * Starts an automatic top-up if one is due.
 * It counts towards the monthly cap as soon as it starts, before it is paid.
 */
export function startAutoTopUpIfDue(scope: Scope): void {
  const state = billing.read(scope);
  const { autoTopUp: rule, savedMethod } = state;
  if (!rule || !savedMethod || state.autoTopUpPaused || state.autoTopUpPending) return;
  if (state.awaitsStripeCheck || state.openDisputes.length > 0 || requireProfile(scope).suspended !== null)
    return;
  const monthMicros = autoTopUpMonthMicros(state, scope.nowMs) + toMicros(rule.amount_usd);
  if (
    readBalances(scope).available >= toMicros(rule.below_usd) ||
    monthMicros > toMicros(rule.monthly_cap_usd)
  )
    return;

  const { id, amountMicros, createdMs } = insertTopUp(scope, rule.amount_usd, true);
  const autoTopUpMonth = { startMs: calendarWindow("month", createdMs).startMs, micros: monthMicros };
  billing.update(scope, { autoTopUpPending: id, autoTopUpMonth });
  scope.outbox.add(`stripe:${id}`, { type: "charge", id, amountMicros, createdMs, ...savedMethod });
}

/**
 * Records the outcome of an automatic top-up.
 * A failure pauses automatic top-ups, because retrying a declined card gets it blocked.
 */
function endAutoTopUp(scope: Scope, { id, amountMicros, createdMs, failureReason }: TopUpRecord): void {
  const { autoTopUpPending, autoTopUpMonth: month } = billing.read(scope);
  if (autoTopUpPending !== id) return;
  const unspentMicros = failureReason !== null && createdMs >= month.startMs ? amountMicros : 0;
  billing.update(scope, {
    autoTopUpPending: null,
    autoTopUpPaused: failureReason,
    autoTopUpMonth: { ...month, micros: month.micros - unspentMicros },
  });
  startAutoTopUpIfDue(scope);
}

export const topUpOperations = {
  /**
   * Creates a top-up before Stripe is asked for a checkout, so that every payment has a row to be checked
   * against.
   */
  openTopUp(scope: Scope, caller: KeyHash, amountUsd: number, idempotency: Idempotency): TopUp {
    authenticate(scope, caller);
    return presentTopUp(
      requireTopUp(
        scope,
        createOnce(scope, idempotency, () => insertTopUp(scope, amountUsd, false).id),
      ),
    );
  },

  attachCheckout: (scope: Scope, id: string, url: string | null): TopUp =>
    presentTopUp(topUps.save(scope, { ...requireTopUp(scope, id), url })),

  /**
   * Applies Stripe's report of a payment. Credit is added only when the top-up's status changes to
   * `succeeded`, so neither a repeated event nor a second event about the same payment can add it twice.
   */
  recordPayment(scope: Scope, id: string, update: PaymentUpdate): void {
    const before = requireTopUp(scope, id);
    if (update.status === "succeeded" && update.amountMicros !== before.amountMicros)
      throw new CapstanError("conflict", `The payment for ${id} is not of the amount that was asked for.`);
    if (update.status === "succeeded" && update.savedMethod && !before.automatic)
      billing.update(scope, { savedMethod: update.savedMethod, autoTopUpPaused: null });
    // The buyer can still pay at the same checkout, so such a failure does not end the top-up.
    const isRetryableFailure = update.status === "failed" && !update.final && !before.automatic;
    if (isRetryableFailure || STATUS_RANK[update.status] <= STATUS_RANK[before.status]) return;

    const failureReason = update.status === "failed" ? update.reason : null;
    const after = topUps.save(scope, { ...before, status: update.status, failureReason });
    if (after.status === "succeeded")
      postEntry(scope, "top_up", after.amountMicros, { reason: `Top-up ${id}` });
    scope.log(`top_up_${after.status}`, { top_up: id });
    if (after.automatic) endAutoTopUp(scope, after);
  },

  getTopUp(scope: Scope, caller: KeyHash, id: string): TopUp {
    authenticate(scope, caller);
    return presentTopUp(requireTopUp(scope, id));
  },

  listTopUps(scope: Scope, caller: KeyHash, query: PageQuery): Page<TopUp> {
    authenticate(scope, caller);
    return mapPage(topUps.page(scope, query), presentTopUp);
  },
};
