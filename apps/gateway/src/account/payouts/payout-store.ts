import { CapstanError, type Payout, toUsd } from "@capstan/protocol";
import { defineCollection } from "../../platform/durable/collection.ts";
import { isoTime } from "../../platform/time.ts";
import type { Scope } from "../scope.ts";

export interface PayoutRecord extends Pick<Payout, "id" | "status" | "scheduled"> {
  amountMicros: number;
  /** How much of the transfer Stripe has taken back. */
  reversedMicros?: number;
  /** This is true until the transfer is first sent. An earlier release's payouts lack it, since they may have been. */
  isUnsent?: boolean;
  byHand?: true;
  reference?: string | null;
  failureReason: string | null;
  createdMs: number;
}

export const payouts = defineCollection<PayoutRecord>("payouts");

export const presentPayout = (payout: PayoutRecord): Payout => ({
  id: payout.id,
  object: "payout",
  status: payout.status,
  method: payout.byHand ? "manual" : "stripe",
  amount_usd: toUsd(payout.amountMicros),
  reversed_usd: toUsd(payout.reversedMicros ?? 0),
  scheduled: payout.scheduled,
  reference: payout.reference ?? null,
  failure_reason: payout.failureReason,
  created_at: isoTime(payout.createdMs),
});

export function requirePayout(scope: Scope, id: string): PayoutRecord {
  const payout = payouts.find(scope, id);
  if (!payout) throw new CapstanError("not_found", "There is no such payout.");
  return payout;
}

/** Returns what a ledger entry says of its payout. */
export const describePayout = (id: string, transfer?: string): { reason: string; row: string } => ({
  reason: transfer === undefined ? `Payout ${id}` : `Payout ${id}, transfer ${transfer}`,
  row: id,
});
