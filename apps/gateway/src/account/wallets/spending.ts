import { formatMicros, type Refusal, toUsd } from "@capstan/protocol";
import { type EndedJob, findCharge, type Job } from "../../jobs/job.ts";
import type { Order } from "../../jobs/order.ts";
import { customerChargeMicros, customerHoldMicros } from "../../jobs/resale.ts";
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import { type CustomerRecord, findCustomer, lowBalanceMicros } from "../access/customer-store.ts";
import { balanceMicros, readWallet } from "../access/wallet-store.ts";
import { notifyEvent } from "../notifications.ts";
import type { Scope } from "../scope.ts";
import { postWalletEntry, pruneWalletEntries } from "./entries.ts";

/** Each job under way that holds funds in a wallet has a row here. */
const holdTable = new Table("wallet_holds", {
  customer: textColumn,
  jobId: textColumn,
  amountMicros: numberColumn,
});

/** What a job took from a wallet. A report keeps it, since the job may expire before it is refunded. */
export interface WalletCharge {
  customerId: string;
  micros: number;
}

/** Returns a refusal if the customer is prepaid and cannot pay for the job. It is worded for the customer. */
export function findWalletRefusal(
  scope: Scope,
  customer: CustomerRecord | null,
  order: Order,
): Refusal | undefined {
  if (!customer?.prepaid) return undefined;
  const [holdMicros, { availableMicros, heldMicros }] = [
    customerHoldMicros(order),
    readWallet(scope, customer.id),
  ];
  if (holdMicros <= availableMicros) return undefined;
  const advice =
    holdMicros <= availableMicros + heldMicros
      ? `Jobs under way hold another ${formatMicros(heldMicros)}, and return what they do not use. Add funds, or wait for them to end.`
      : "Add funds, or ask for less.";
  const message = `This job can cost up to ${formatMicros(holdMicros)}, and your prepaid balance has ${formatMicros(availableMicros)} available. ${advice}`;
  return { code: "insufficient_quota", message, param: "wallet" };
}

/** Sends `customer.balance_low` if the decrease that has just been posted took the balance below the threshold. */
export function notifyIfWalletLow(scope: Scope, customerId: string, decreaseMicros: number): void {
  const customer = findCustomer(scope, customerId);
  if (customer?.id !== customerId || !customer.prepaid) return;
  const [leftMicros, thresholdMicros] = [
    balanceMicros(readWallet(scope, customerId)),
    lowBalanceMicros(customer),
  ];
  if (leftMicros < thresholdMicros && leftMicros + decreaseMicros >= thresholdMicros)
    notifyEvent(scope, "customer.balance_low", {
      customer_id: customer.externalId,
      balance_usd: toUsd(leftMicros),
      low_balance_usd: toUsd(thresholdMicros),
    });
}

export function holdWalletFunds(scope: Scope, { id: jobId, customer, prepaid, order }: Job): void {
  const amountMicros = prepaid ? customerHoldMicros(order) : 0;
  if (!customer || amountMicros === 0) return;
  postWalletEntry(scope, customer.id, "hold", amountMicros, { jobId });
  holdTable.insert(scope.db, { customer: customer.id, jobId, amountMicros });
}

export function findWalletCharge(job: EndedJob): WalletCharge | undefined {
  const micros = job.prepaid ? customerChargeMicros(findCharge(job)) : 0;
  return job.customer && micros > 0 ? { customerId: job.customer.id, micros } : undefined;
}

/** Charges an ended job to the wallet that it held, and frees the rest. The customer may be deleted or no longer prepaid. */
export function settleWallet(scope: Scope, job: EndedJob): void {
  const { id: jobId, customer } = job;
  if (!job.prepaid || !customer) return;
  const [hold] = holdTable.deleteReturning(
    scope.db,
    ["amountMicros"],
    "WHERE customer = ? AND job_id = ?",
    customer.id,
    jobId,
  );
  if (!hold) return;
  const chargeMicros = findWalletCharge(job)?.micros ?? 0;
  const unspentMicros = hold.amountMicros - chargeMicros;
  if (chargeMicros > 0) postWalletEntry(scope, customer.id, "charge", chargeMicros, { jobId });
  if (unspentMicros > 0) postWalletEntry(scope, customer.id, "release", unspentMicros, { jobId });
  notifyIfWalletLow(scope, customer.id, chargeMicros);
  pruneWalletEntries(scope);
}

export function refundWallet(scope: Scope, jobId: string, charge: WalletCharge | undefined): void {
  if (charge) postWalletEntry(scope, charge.customerId, "refund", charge.micros, { jobId });
}
