import type { LimitStatus } from "@capstan/protocol";
import type { Rule } from "../policy/access.ts";
import { type Gauge, gaugesOf, statusOf } from "../policy/limits.ts";
import { type Amounts, counted, EMPTY_METER, type Meter, sumOf } from "../policy/meter.ts";
import { type Charge, chargeOf, type EndedJob, type Job, type Order } from "./job.ts";
import type { Scope } from "./scope.ts";

/** Reads only the rows of the rules' own subjects, however many customers and keys there are. */
export function readGauges({ db, nowMs }: Scope, rules: Rule[]): Gauge[] {
  return rules.flatMap((rule) => {
    if (!rule.policy.limits?.length) return [];
    const rows = db.all<{ model: string; meter: string }>(
      "SELECT model, meter FROM meters WHERE subject = ?",
      rule.subject,
    );
    return gaugesOf(rule, new Map(rows.map((row) => [row.model, JSON.parse(row.meter)])), nowMs);
  });
}

export const limitStatuses = (scope: Scope, rules: Rule[]): LimitStatus[] =>
  readGauges(scope, rules).map(statusOf);

/** The most that a job can use. All of it is counted at admission. */
export const needsOf = (order: Order): Amounts => ({
  ...order.amounts,
  requests: 1,
  concurrent: 1,
  usd: order.holdMicros,
});

/** Where, and for what, a job is counted. */
export interface Counted {
  keyId: string;
  customerId: string | null;
  model: string;
  atMs: number;
}

export const countedOf = ({ keyId, customer, order, countedMs }: Job): Counted => ({
  keyId,
  customerId: customer?.id ?? null,
  model: order.model,
  atMs: countedMs,
});

function count(
  { db, organizationId }: Scope,
  { keyId, customerId, model, atMs }: Counted,
  change: Amounts,
): void {
  for (const subject of [organizationId, keyId, ...(customerId ? [customerId] : [])]) {
    const row = db.first<{ meter: string }>(
      "SELECT meter FROM meters WHERE subject = ? AND model = ?",
      subject,
      model,
    );
    const meter: Meter = row ? JSON.parse(row.meter) : EMPTY_METER;
    const after = JSON.stringify(counted(meter, change, atMs));
    db.run("INSERT OR REPLACE INTO meters VALUES (?, ?, ?)", subject, model, after);
  }
}

export function countAdmission(scope: Scope, job: Job): void {
  count(scope, countedOf(job), needsOf(job.order));
}

/** A job that moves to a fallback is counted as if it had only now been sent there. */
export function countMove(scope: Scope, before: Job, after: Job): void {
  count(scope, countedOf(before), sumOf({}, needsOf(before.order), -1));
  countAdmission(scope, after);
}

/** Gives back what a job did not use. Its request stays counted, or cancelling would defeat every rate limit. */
export function countEnding(scope: Scope, job: EndedJob): void {
  const charge = chargeOf(job);
  const delivered = charge ? { ...charge.amounts, usd: charge.chargeMicros } : {};
  count(scope, countedOf(job), sumOf({ ...delivered, requests: 1 }, needsOf(job.order), -1));
}

export function countRefund(scope: Scope, job: Counted, { amounts, chargeMicros }: Charge): void {
  count(scope, job, sumOf({}, { ...amounts, usd: chargeMicros }, -1));
}
