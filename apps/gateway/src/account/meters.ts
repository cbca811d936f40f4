import type { LimitStatus } from "@capstan/protocol";
import type { Rule } from "../policy/access.ts";
import { type Gauge, gaugesOf, statusOf } from "../policy/limits.ts";
import { type Amounts, counted, EMPTY_METER, type Meter, sumOf } from "../policy/meter.ts";
import { type EndedJob, isIn, type Job, type Order } from "./job.ts";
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

function count({ db, organizationId }: Scope, job: Job, change: Amounts): void {
  const { model } = job.order;
  for (const subject of [organizationId, job.keyId, ...(job.customer ? [job.customer.id] : [])]) {
    const row = db.first<{ meter: string }>(
      "SELECT meter FROM meters WHERE subject = ? AND model = ?",
      subject,
      model,
    );
    const meter: Meter = row ? JSON.parse(row.meter) : EMPTY_METER;
    const after = JSON.stringify(counted(meter, change, job.createdMs));
    db.run("INSERT OR REPLACE INTO meters VALUES (?, ?, ?)", subject, model, after);
  }
}

export function countAdmission(scope: Scope, job: Job): void {
  count(scope, job, needsOf(job.order));
}

/** Gives back what a job did not use. Its request stays counted, or cancelling would defeat every rate limit. */
export function countEnding(scope: Scope, job: EndedJob): void {
  const delivered = isIn(job, "completed") ? { ...job.order.amounts, usd: job.state.chargeMicros } : {};
  count(scope, job, sumOf({ ...delivered, requests: 1 }, needsOf(job.order), -1));
}
