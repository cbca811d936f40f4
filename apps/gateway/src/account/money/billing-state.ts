import { type AutoTopUp, CapstanError, type PayoutSchedule, toMicros, toUsd } from "@capstan/protocol";
import { defineDocument } from "../../platform/durable/document.ts";
import type { SavedMethod } from "../../platform/stripe/updates.ts";
import { notifyEvent } from "../notifications.ts";
import type { Scope } from "../scope.ts";
import { readBalances } from "./ledger.ts";

export interface BillingState {
  lowBalanceMicros: number;
  stripeCustomer: string | null;
  savedMethod: SavedMethod | null;
  /** A method that was saved before this time is not taken from a late event. */
  methodRemovedMs: number;
  autoTopUp: AutoTopUp | null;
  /** The reason why automatic top-ups are paused, or null if they are not. */
  autoTopUpPaused: string | null;
  /** The id of the automatic top-up whose outcome is not yet known. No other starts until it is known. */
  autoTopUpPending: string | null;
  /** The total of the automatic top-ups in the month that began at `startMs`. */
  autoTopUpMonth: { startMs: number; micros: number };
  openDisputes: string[];
  /** The credit that open disputes may yet take, which cannot be spent. */
  disputeHeldMicros: number;
  /** What open disputes have taken, and may yet give back. */
  disputeTakenMicros: number;
  /** The Stripe account that payouts are sent to. */
  connectedAccount: string | null;
  payoutSchedule: PayoutSchedule;
  /**
   * This is true from a restore until the account has been compared with Stripe. Until then its earnings may already
   * have been paid out, and its balance may already have been topped up.
   */
  awaitsStripeCheck: boolean;
}

export const billing = defineDocument<BillingState>("billing", {
  lowBalanceMicros: toMicros(1),
  stripeCustomer: null,
  savedMethod: null,
  methodRemovedMs: 0,
  autoTopUp: null,
  autoTopUpPaused: null,
  autoTopUpPending: null,
  autoTopUpMonth: { startMs: 0, micros: 0 },
  openDisputes: [],
  disputeHeldMicros: 0,
  disputeTakenMicros: 0,
  connectedAccount: null,
  payoutSchedule: "weekly",
  awaitsStripeCheck: false,
});

/** Returns the available credit that no dispute holds. It is negative if the credit does not cover the disputes. */
export const readSpendableMicros = (scope: Scope): number =>
  readBalances(scope).available - billing.read(scope).disputeHeldMicros;

/** Returns the refusal of any use of earnings that a restore has not yet confirmed. */
export const findRestoreRefusal = (scope: Scope): CapstanError | undefined =>
  billing.read(scope).awaitsStripeCheck
    ? new CapstanError(
        "conflict",
        "Earnings are held until the operator has finished restoring this gateway.",
      )
    : undefined;

/**
 * Sends `balance.low` if the decrease that has just been posted took the balance below the threshold.
 * Held money counts as part of the balance, so placing and releasing holds cannot trigger the event.
 */
export function notifyIfBalanceLow(scope: Scope, decreaseMicros: number): void {
  const { available, held } = readBalances(scope);
  const [balanceMicros, thresholdMicros] = [available + held, billing.read(scope).lowBalanceMicros];
  if (balanceMicros < thresholdMicros && balanceMicros + decreaseMicros >= thresholdMicros)
    notifyEvent(scope, "balance.low", {
      balance_usd: toUsd(balanceMicros),
      low_balance_usd: toUsd(thresholdMicros),
    });
}
