import type { LimitStatus } from "@capstan/protocol";
import { type Charge, type EndedJob, findCharge, type Job } from "../../jobs/job.ts";
import type { Amounts, Order, PricedAmounts } from "../../jobs/order.ts";
import { customerChargeMicros, customerHoldMicros } from "../../jobs/resale.ts";
import { jsonColumn, textColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import type { Scope } from "../scope.ts";
import { computeLimitUsages, type LimitUsage, toLimitStatus } from "./limit-usage.ts";
import { addAmounts, addToMeter, EMPTY_METER, type Meter, mergeMeters } from "./meter.ts";
import type { Rule } from "./policy.ts";
import { openTokenMeters } from "./token-meters.ts";

const meterTable = new Table("meters", {
  subject: textColumn,
  model: textColumn,
  meter: jsonColumn<Meter>(),
});

/** Names a further subject that a key's use counts towards, which is a member who has been given a policy. */
const groupTable = new Table("meter_groups", { keyId: textColumn, subject: textColumn });

/** Counts a new key's use towards `subject` as well. */
export function addToGroup({ db }: Scope, subject: string, keyId: string): void {
  groupTable.replace(db, { keyId, subject });
}

/**
 * Makes the meters of `subject` the sum of these keys' meters, and keeps them so from now on.
 * They include earlier use and the jobs under way, so the subject's limits are exact from the moment they are set.
 */
export function groupMeters(scope: Scope, subject: string, keyIds: string[]): void {
  const { db } = scope;
  const sums = new Map<string, Meter>();
  for (const keyId of keyIds) {
    addToGroup(scope, subject, keyId);
    for (const { model, meter } of meterTable.all(db, ["model", "meter"], "WHERE subject = ?", keyId))
      sums.set(model, mergeMeters(sums.get(model) ?? EMPTY_METER, meter));
  }
  for (const [model, meter] of sums) meterTable.replace(db, { subject, model, meter });
}

/**
 * Returns each limit of the rules with how much of it is used.
 * It reads only the meters of the rules' own subjects, however many customers and keys there are.
 */
export function readLimitUsages({ db, nowMs }: Scope, rules: Rule[]): LimitUsage[] {
  return rules.flatMap((rule) => {
    if (!rule.policy.limits?.length) return [];
    const rows = meterTable.all(db, ["model", "meter"], "WHERE subject = ?", rule.subject);
    return computeLimitUsages(rule, new Map(rows.map((row) => [row.model, row.meter])), nowMs);
  });
}

export const readLimitStatuses = (scope: Scope, rules: Rule[]): LimitStatus[] =>
  readLimitUsages(scope, rules).map(toLimitStatus);

/** Returns how many of an organization's, a customer's or a key's jobs are queued or running. */
export const countUnendedJobs = ({ db }: Scope, subject: string): number =>
  meterTable
    .all(db, ["meter"], "WHERE subject = ?", subject)
    .reduce((sum, { meter }) => sum + meter.concurrent, 0);

/** Returns the most that a job can use of each metric. All of it is counted when the job is admitted. */
export const maxAmounts = (order: Order): PricedAmounts => ({
  ...order.amounts,
  requests: 1,
  concurrent: 1,
  usd: order.holdMicros,
  customerUsd: customerHoldMicros(order),
});

const chargedAmounts = (charge: Charge): PricedAmounts => ({
  ...charge.amounts,
  usd: charge.chargeMicros,
  customerUsd: customerChargeMicros(charge),
});

/** Identifies the meters that a job is counted in, and the instant whose windows it is counted in. */
export interface MeterRef {
  keyId: string;
  customerId: string | null;
  token?: Job["token"];
  model: string;
  atMs: number;
  byOrganizationKey?: Order["byOrganizationKey"];
}

export const toMeterRef = ({ keyId, customer, token, order, countedMs }: Job): MeterRef => ({
  keyId,
  customerId: customer?.id ?? null,
  token,
  model: order.model,
  atMs: countedMs,
  byOrganizationKey: order.byOrganizationKey,
});

/** Adds `added` to a job's meters, and takes `removed` from them. */
function changeMeters(
  scope: Scope,
  { keyId, customerId, token, model, atMs, byOrganizationKey }: MeterRef,
  added: PricedAmounts,
  removed: PricedAmounts,
): void {
  const { db, organizationId } = scope;
  const group = groupTable.first(db, ["subject"], "WHERE key_id = ?", keyId)?.subject;
  const tokenId = openTokenMeters(scope, token);
  for (const subject of [organizationId, keyId, group, customerId, tokenId]) {
    if (!subject) continue;
    const isCustomers =
      subject === customerId || subject === tokenId || (subject === keyId && !byOrganizationKey);
    const counted = ({ customerUsd = 0, ...amounts }: PricedAmounts): Amounts =>
      isCustomers ? { ...amounts, usd: customerUsd } : amounts;
    const change = addAmounts(counted(added), counted(removed), -1);
    const row = meterTable.first(db, ["meter"], "WHERE subject = ? AND model = ?", subject, model);
    meterTable.replace(db, { subject, model, meter: addToMeter(row?.meter ?? EMPTY_METER, change, atMs) });
  }
}

export function countAdmission(scope: Scope, job: Job): void {
  changeMeters(scope, toMeterRef(job), maxAmounts(job.order), {});
}

/** Moves a job's counts to its fallback model, as if the job had just been submitted to that model. */
export function countMove(scope: Scope, before: Job, after: Job): void {
  changeMeters(scope, toMeterRef(before), {}, maxAmounts(before.order));
  countAdmission(scope, after);
}

/**
 * Subtracts what an ended job did not use.
 * Its request stays counted, because otherwise cancelling would defeat every rate limit.
 */
export function countEnding(scope: Scope, job: EndedJob): void {
  const charge = findCharge(job);
  const delivered = charge ? chargedAmounts(charge) : {};
  changeMeters(scope, toMeterRef(job), { ...delivered, requests: 1 }, maxAmounts(job.order));
}

export function countRefund(scope: Scope, job: MeterRef, charge: Charge): void {
  changeMeters(scope, job, {}, chargedAmounts(charge));
}
