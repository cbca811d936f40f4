// Stripe's events can be lost, and a lost refund or dispute leaves no trace here. So each top-up is compared with
// Stripe on a schedule, which slows down and ends.

import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { takeDue } from "../../platform/durable/deadlines.ts";
import { isFirstTime } from "../../platform/durable/idempotency.ts";
import { Table } from "../../platform/durable/table.ts";
import type { CheckCommand } from "../../platform/stripe/checks.ts";
import type { PaymentLinks } from "../../platform/stripe/updates.ts";
import { DAY_MS } from "../../platform/time.ts";
import { erasureState } from "../erasure-state.ts";
import type { Scope } from "../scope.ts";
import { CHECKOUT_MS, isUndecided, requireTopUp, type TopUpRecord, topUps } from "./top-ups.ts";

const MIN_GAP_MS = 5 * 60_000;

/** The gap to the next check is `growth` times the top-up's age, up to `maxGapMs`. */
const SCHEDULES = {
  /** The slowest bank debit clears within this time. */
  undecided: { growth: 1, maxGapMs: DAY_MS, untilAgeMs: 30 * DAY_MS },
  /** A cardholder has 120 days to dispute a payment. The gap is under the time that earnings take to mature. */
  succeeded: { growth: 3, maxGapMs: 3 * DAY_MS, untilAgeMs: 135 * DAY_MS },
  /** An automatic top-up that has failed still has an invoice to void. */
  failed: { growth: 3, maxGapMs: DAY_MS, untilAgeMs: DAY_MS },
};

/** An account starts this many checks at a time, which keeps a backlog within Stripe's rate limit. */
const CHECKS_AT_ONCE = 5;
const BACKLOG_GAP_MS = 10_000;

/** Reading a top-up asks Stripe about it at most this often. */
const READ_GAP_MS = { undecided: 5000, decided: 3600_000 };

const checkTable = new Table("top_up_checks", { id: textColumn, dueMs: numberColumn });

export function scheduleCheck({ db, nowMs }: Scope, id: string, delayMs = MIN_GAP_MS): void {
  const keepEarlier = "ON CONFLICT DO UPDATE SET due_ms = min(due_ms, excluded.due_ms)";
  checkTable.insert(db, { id, dueMs: nowMs + delayMs }, keepEarlier);
}

function findSchedule(topUp: TopUpRecord) {
  if (isUndecided(topUp)) return SCHEDULES.undecided;
  if (topUp.status === "succeeded") return SCHEDULES.succeeded;
  return topUp.automatic ? SCHEDULES.failed : undefined;
}

function toCommand({ nowMs }: Scope, topUp: TopUpRecord): CheckCommand {
  const { id, automatic, createdMs, customer, paymentIntent, links, terms, url } = topUp;
  const expectsInvoice = terms?.issuesInvoices || (automatic && terms?.addsTax);
  return {
    type: "check",
    id,
    automatic,
    createdMs,
    customer,
    paymentIntent,
    session: url?.match(/\/(cs_\w+)/)?.[1],
    isOverdue: nowMs > createdMs + CHECKOUT_MS,
    hasFailed: topUp.status === "failed",
    // Checkout's invoice can appear some time after the payment.
    isComplete: links !== undefined && (links.invoiceUrl !== null || !expectsInvoice),
  };
}

export function startDueChecks(scope: Scope): void {
  let started = 0;
  for (const id of takeDue(scope, "top_up_checks", "id")) {
    const topUp = requireTopUp(scope, id);
    const schedule = findSchedule(topUp);
    if (!schedule) continue;
    if (scope.settings.stripe) {
      if (++started > CHECKS_AT_ONCE) {
        scheduleCheck(scope, id, Math.floor(started / CHECKS_AT_ONCE) * BACKLOG_GAP_MS);
        continue;
      }
      scope.outbox.add(`stripe:check_${id}`, toCommand(scope, topUp));
    }
    const ageMs = scope.nowMs - topUp.createdMs;
    if (ageMs < schedule.untilAgeMs)
      scheduleCheck(scope, id, Math.min(schedule.maxGapMs, Math.max(MIN_GAP_MS, ageMs * schedule.growth)));
  }
}

export const checkOperations = {
  /**
   * Returns the check to make for a top-up that is being read, or null if it has just had one. It fetches the links
   * again, because Stripe's expire.
   */
  takeReadCheck(scope: Scope, id: string): CheckCommand | null {
    const topUp = requireTopUp(scope, id);
    const state = isUndecided(topUp) ? "undecided" : "decided";
    if (state === "decided" && topUp.status !== "succeeded") return null;
    if (!isFirstTime(scope, `check:${id}:${state}`, READ_GAP_MS[state])) return null;
    return { ...toCommand(scope, topUp), isComplete: false };
  },

  /** Stripe's pages name the payer, so an erased organization gets no links. */
  recordLinks(scope: Scope, id: string, links: PaymentLinks): void {
    const isErased = erasureState.read(scope).requestedMs !== null;
    topUps.save(scope, {
      ...requireTopUp(scope, id),
      links: isErased ? { receiptUrl: null, invoiceUrl: null } : links,
    });
  },
};
