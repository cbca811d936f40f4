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
import { newId } from "../../ids.ts";
import { audit } from "../../objects/audit.ts";
import { defineCollection } from "../../objects/collection.ts";
import { takeDue } from "../../objects/due.ts";
import { type Idempotency, once } from "../../objects/idempotency.ts";
import { mapPage, type Page } from "../../objects/page.ts";
import { spanOf } from "../../policy/windows.ts";
import { isoTime } from "../../present/time.ts";
import { authenticate } from "../caller.ts";
import type { KeyHash } from "../keys.ts";
import { balances, post } from "../ledger.ts";
import { notifyEvent } from "../notices.ts";
import type { Scope } from "../scope.ts";
import { permitOf } from "../standing.ts";
import { billing } from "./billing.ts";

interface PayoutRecord extends Pick<Payout, "id" | "status" | "scheduled"> {
  amountMicros: number;
  failureReason: string | null;
  createdMs: number;
}

/** What Stripe has said for certain. While it has not, a payout stays pending. */
export type TransferNews = { status: "paid"; transfer: string } | { status: "failed"; reason: string };

const PERIODS = { daily: "day", weekly: "week", monthly: "month" } as const;

export const payouts = defineCollection<PayoutRecord>("payouts");

const present = (payout: PayoutRecord): Payout => ({
  id: payout.id,
  object: "payout",
  status: payout.status,
  amount_usd: toUsd(payout.amountMicros),
  scheduled: payout.scheduled,
  failure_reason: payout.failureReason,
  created_at: isoTime(payout.createdMs),
});

function knownPayout(scope: Scope, id: string): PayoutRecord {
  const payout = payouts.find(scope, id);
  if (!payout) throw new CapstanError("not_found", "There is no such payout.");
  return payout;
}

/** Stripe moves whole cents. The rest waits for the next payout. */
const payableMicros = (scope: Scope): number =>
  Math.floor(balances(scope).earnings_available / MICROS_PER_CENT) * MICROS_PER_CENT;

function obstacleTo(scope: Scope, amountMicros: number): CapstanError | undefined {
  const { available, earnings_available, earnings_pending } = balances(scope);
  const { payoutMinimumMicros } = scope.settings;
  if (permitOf(scope).standing === "suspended")
    return new CapstanError("forbidden", "Payouts are held while the operator has this provider suspended.");
  if (billing.read(scope).openDisputes.length > 0 || available < 0)
    return new CapstanError(
      "conflict",
      "Payouts are held while a payment is disputed, or the balance is negative.",
    );
  if (amountMicros >= payoutMinimumMicros && amountMicros <= earnings_available) return undefined;
  const message =
    `A payout is at least ${formatMicros(payoutMinimumMicros)}, and at most what has matured: ${formatMicros(earnings_available)}. ` +
    `Another ${formatMicros(earnings_pending)} is pending.`;
  return new CapstanError("insufficient_quota", message, { param: "amount_usd" });
}

/** The money leaves the provider's reach in the transaction that queues the transfer. */
function start(scope: Scope, destination: string, amountMicros: number, scheduled: boolean): string {
  const id = newId("pay");
  payouts.save(scope, {
    id,
    status: "pending",
    scheduled,
    amountMicros,
    failureReason: null,
    createdMs: scope.nowMs,
  });
  post(scope, "payout", amountMicros, { reason: `Payout ${id}` });
  scope.outbox.add(`stripe:${id}`, { type: "transfer", id, amountMicros, destination });
  return id;
}

/** A payout is on the calendar only while there is enough to pay, so an idle account never wakes for one. */
export function schedulePayout(scope: Scope): void {
  const { payoutSchedule, connectedAccount } = billing.read(scope);
  if (payoutSchedule === "manual" || !connectedAccount) return;
  if (payableMicros(scope) < scope.settings.payoutMinimumMicros) return;
  const { endMs } = spanOf(PERIODS[payoutSchedule], scope.nowMs);
  scope.db.run("INSERT INTO next_payout VALUES (1, ?) ON CONFLICT DO NOTHING", endMs);
}

export function reschedulePayout(scope: Scope): void {
  scope.db.run("DELETE FROM next_payout");
  schedulePayout(scope);
}

export function payScheduled(scope: Scope): void {
  if (takeDue(scope, "next_payout", "id").length === 0) return;
  const { connectedAccount } = billing.read(scope);
  const amountMicros = payableMicros(scope);
  if (connectedAccount && !obstacleTo(scope, amountMicros))
    start(scope, connectedAccount, amountMicros, true);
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
    const id = once(scope, idempotency, () => {
      const { connectedAccount } = billing.read(scope);
      if (!connectedAccount)
        throw new CapstanError(
          "conflict",
          "There is nowhere to pay. POST /v1/payout-account/onboarding first.",
        );
      const amountMicros = amount_usd === undefined ? payableMicros(scope) : toMicros(amount_usd);
      const obstacle = obstacleTo(scope, amountMicros);
      if (obstacle) throw obstacle;
      const started = start(scope, connectedAccount, amountMicros, false);
      audit(scope, key.id, "payout.requested", started, { amount_usd: toUsd(amountMicros) });
      reschedulePayout(scope);
      return started;
    });
    return present(knownPayout(scope, id));
  },

  recordTransfer(scope: Scope, id: string, news: TransferNews): void {
    const before = knownPayout(scope, id);
    if (before.status !== "pending") return;
    const failureReason = news.status === "failed" ? news.reason : null;
    const after = payouts.save(scope, { ...before, status: news.status, failureReason });
    const reason = news.status === "paid" ? `Payout ${id}, transfer ${news.transfer}` : `Payout ${id}`;
    post(scope, `payout_${news.status}`, after.amountMicros, { reason });
    scope.log(`payout_${news.status}`, { payout: id });
    if (news.status === "paid") notifyEvent(scope, "payout.paid", present(after));
    else schedulePayout(scope);
  },

  getPayout(scope: Scope, caller: KeyHash, id: string): Payout {
    authenticate(scope, caller);
    return present(knownPayout(scope, id));
  },

  listPayouts(scope: Scope, caller: KeyHash, query: PageQuery): Page<Payout> {
    authenticate(scope, caller);
    return mapPage(payouts.page(scope, query), present);
  },
};
