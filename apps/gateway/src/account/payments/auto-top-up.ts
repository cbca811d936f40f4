import { type Refusal, toMicros } from "@capstan/protocol";
import type { PastTopUp } from "../../platform/stripe/updates.ts";
import { calendarWindow } from "../../platform/time.ts";
import { type BillingState, billing } from "../money/billing-state.ts";
import { readBalances } from "../money/ledger.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { maximumTopUpMicros, minimumTopUpMicros } from "./amounts.ts";
import { insertCheckout, readSaleTerms } from "./checkouts.ts";
import { scheduleCheck } from "./checks.ts";
import { insertTopUp, type TopUpRecord } from "./top-ups.ts";

/** A card is usually charged within this time. */
const RETRY_AFTER_SECONDS = 5;

export const NEEDS_APPROVAL = "The card's bank wants you to approve a payment. Pay the open top-up to do so.";

export const autoTopUpMonthMicros = ({ autoTopUpMonth: month }: BillingState, nowMs: number): number =>
  month.startMs === calendarWindow("month", nowMs).startMs ? month.micros : 0;

function countTowardsCap(scope: Scope, amountMicros: number): void {
  const micros = autoTopUpMonthMicros(billing.read(scope), scope.nowMs) + amountMicros;
  billing.update(scope, {
    autoTopUpMonth: { startMs: calendarWindow("month", scope.nowMs).startMs, micros },
  });
}

/** Enters a top-up that only Stripe knows of, so that Stripe's events about it can be applied. */
export function recordPastTopUp(scope: Scope, { id, amountMicros, automatic, createdMs }: PastTopUp): void {
  insertTopUp(scope, { id, amountMicros, automatic, createdMs });
  scheduleCheck(scope, id);
  if (automatic && createdMs >= calendarWindow("month", scope.nowMs).startMs)
    countTowardsCap(scope, amountMicros);
}

/**
 * Returns how much to charge now, or 0. That is the smallest multiple of the rule's amount that reaches its threshold
 * and covers `jobMicros`, as far as the limits allow, because each separate charge has a fee.
 * Held money counts as part of the balance, since the jobs that hold it may never be charged.
 */
function chooseAmountMicros(scope: Scope, state: BillingState, jobMicros: number): number {
  const { autoTopUp: rule } = state;
  if (!rule) return 0;
  const { available, held } = readBalances(scope);
  const [belowMicros, stepMicros] = [toMicros(rule.below_usd), toMicros(rule.amount_usd)];
  const [lowByMicros, shortByMicros] = [belowMicros - available - held, jobMicros - available - held];
  if (lowByMicros <= 0 && shortByMicros <= 0) return 0;

  const capLeftMicros = toMicros(rule.monthly_cap_usd) - autoTopUpMonthMicros(state, scope.nowMs);
  const mostMicros = Math.floor(Math.min(capLeftMicros, maximumTopUpMicros(scope)) / stepMicros) * stepMicros;
  // A job that would be refused even after the largest charge is no reason to make one.
  const neededMicros = Math.max(lowByMicros, shortByMicros <= mostMicros ? shortByMicros : 0);
  const leastMicros = minimumTopUpMicros(scope);
  if (neededMicros <= 0 || mostMicros < leastMicros) return 0;
  return Math.min(mostMicros, Math.ceil(Math.max(neededMicros, leastMicros) / stepMicros) * stepMicros);
}

/**
 * Starts an automatic top-up if one is due. `jobMicros` is the hold of a job that was just refused for lack of funds.
 * The top-up counts towards the monthly cap as soon as it starts, before it is paid.
 */
export function startAutoTopUpIfDue(scope: Scope, jobMicros = 0): void {
  const state = billing.read(scope);
  const { autoTopUp: rule, savedMethod } = state;
  if (!rule || !savedMethod || state.autoTopUpPaused || state.autoTopUpPending) return;
  if (state.awaitsStripeCheck || state.openDisputes.length > 0 || requireProfile(scope).suspended !== null)
    return;
  const amountMicros = chooseAmountMicros(scope, state, jobMicros);
  if (amountMicros === 0) return;

  const [{ customer, paymentMethod }, terms] = [savedMethod, readSaleTerms(scope)];
  const { id, createdMs } = insertTopUp(scope, {
    amountMicros,
    automatic: true,
    status: "processing",
    customer,
    terms,
  });
  countTowardsCap(scope, amountMicros);
  billing.update(scope, { autoTopUpPending: id });
  scope.outbox.add(`stripe:${id}`, {
    type: "charge",
    id,
    amountMicros,
    createdMs,
    customer,
    paymentMethod,
    ...terms,
  });
  scheduleCheck(scope, id);
}

/** Starts a top-up for a job that the balance cannot cover. Returns the refusal, with when to try again if one is under way. */
export function topUpForRefusedJob(scope: Scope, holdMicros: number, refusal: Refusal): Refusal {
  startAutoTopUpIfDue(scope, holdMicros);
  return billing.read(scope).autoTopUpPending
    ? { ...refusal, retryAfterSeconds: RETRY_AFTER_SECONDS }
    : refusal;
}

/**
 * Records the outcome of an automatic top-up.
 * A failure pauses automatic top-ups, because retrying a declined card gets it blocked.
 */
export function endAutoTopUp(
  scope: Scope,
  { id, amountMicros, createdMs, failureReason }: TopUpRecord,
): void {
  const { autoTopUpPending, autoTopUpPaused, autoTopUpMonth: month, savedMethod } = billing.read(scope);
  if (autoTopUpPending !== id) return;
  const unspentMicros = failureReason !== null && createdMs >= month.startMs ? amountMicros : 0;
  billing.update(scope, {
    autoTopUpPending: null,
    autoTopUpPaused: autoTopUpPaused ?? (savedMethod && failureReason),
    autoTopUpMonth: { ...month, micros: month.micros - unspentMicros },
  });
  if (failureReason === NEEDS_APPROVAL && savedMethod && requireProfile(scope).suspended === null) {
    const approval = insertCheckout(scope, amountMicros, true);
    scope.outbox.add(`stripe:${approval.id}`, {
      type: "approval",
      id: approval.id,
      customer: savedMethod.customer,
    });
  }
  startAutoTopUpIfDue(scope);
}
