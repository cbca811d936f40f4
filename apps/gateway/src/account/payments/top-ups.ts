import { CapstanError, type TopUp, toUsd } from "@capstan/protocol";
import { defineCollection } from "../../platform/durable/collection.ts";
import { newId } from "../../platform/ids.ts";
import type { SaleTerms } from "../../platform/stripe/checkout.ts";
import type { PaymentLinks } from "../../platform/stripe/updates.ts";
import { DAY_MS, isoTime } from "../../platform/time.ts";
import type { Scope } from "../scope.ts";

/** Stripe closes a checkout after this long at most. */
export const CHECKOUT_MS = DAY_MS;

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
  terms?: SaleTerms;
  /** The Stripe customer that an automatic top-up charges. */
  customer?: string;
  /** Set on a checkout that replaces an automatic top-up which the card's bank wants approved. */
  isApproval?: true;
  /** Why automatic top-ups were paused when this checkout was opened. A method that it saves ends only that pause. */
  endsPause?: string | null;
  /** Whether its payment has yet to say what method it saved, so that a repeat of that news changes nothing. */
  awaitsMethod?: boolean;
  links?: PaymentLinks;
}

export const topUps = defineCollection<TopUpRecord>("top_ups");

export const presentTopUp = (topUp: TopUpRecord): TopUp => ({
  id: topUp.id,
  object: "top_up",
  status: topUp.status,
  amount_usd: toUsd(topUp.amountMicros),
  tax_usd: toUsd(topUp.taxMicros ?? 0),
  returned_usd: toUsd(topUp.returnedMicros),
  automatic: topUp.automatic,
  url: topUp.status === "open" ? topUp.url : null,
  receipt_url: topUp.links?.receiptUrl ?? null,
  invoice_url: topUp.links?.invoiceUrl ?? null,
  failure_reason: topUp.failureReason,
  created_at: isoTime(topUp.createdMs),
});

export function requireTopUp(scope: Scope, id: string): TopUpRecord {
  const topUp = topUps.find(scope, id);
  if (!topUp) throw new CapstanError("not_found", "There is no such top-up.");
  return topUp;
}

export const insertTopUp = (
  scope: Scope,
  fields: Pick<TopUpRecord, "amountMicros" | "automatic"> & Partial<TopUpRecord>,
): TopUpRecord =>
  topUps.save(scope, {
    id: newId("top"),
    status: "open",
    url: null,
    returnedMicros: 0,
    failureReason: null,
    createdMs: scope.nowMs,
    ...fields,
  });

export const isUndecided = ({ status }: TopUpRecord): boolean => status === "open" || status === "processing";
