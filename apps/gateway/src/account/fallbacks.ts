import { ruleAgainstModel } from "../policy/access.ts";
import { appliesTo, type Gauge, tightest } from "../policy/limits.ts";
import { spanOf } from "../policy/windows.ts";
import { rulesOf } from "./caller.ts";
import { findCustomer } from "./customers.ts";
import { isIn, type Job, type Order, type PassedOver, type Quote, switchedTo } from "./job.ts";
import { findJob, saveJob } from "./jobs.ts";
import { findKey } from "./keys.ts";
import type { LeaseRef } from "./leases.ts";
import { needsOf, readGauges } from "./meters.ts";
import type { Scope } from "./scope.ts";
import { moveOn } from "./transitions.ts";

/** The queue's advice: these models would start the job sooner than its own. */
export interface Redirection extends LeaseRef {
  models: string[];
  why: PassedOver["outcome"];
}

/** Each key takes its own turns through the models that it lists after `order.model`. */
export function inTurn({ db }: Scope, keyId: string, order: Order): Order[] {
  const sql = "INSERT INTO turns VALUES (?, ?, 0) ON CONFLICT DO UPDATE SET turn = turn + 1 RETURNING turn";
  const turn = db.first<{ turn: number }>(sql, keyId, order.model)?.turn ?? 0;
  const orders = [order, ...order.fallbacks.map((quote) => switchedTo(order, quote))];
  const start = turn % orders.length;
  return [...orders.slice(start), ...orders.slice(0, start)];
}

/** The gauge as it would read if the job had never been counted. */
function without(gauge: Gauge, { order, countedMs }: Job, nowMs: number): Gauge {
  const { metric, window } = gauge.limit;
  const needs = needsOf(order);
  const isCounted =
    appliesTo(gauge, order.model, needs) && (!window || spanOf(window, nowMs).startMs <= countedMs);
  return isCounted ? { ...gauge, used: gauge.used - (needs[metric] ?? 0) } : gauge;
}

/** Whether the job's key could submit it to the other model now. */
export function mayMove(scope: Scope, job: Job, quote: Quote): boolean {
  const key = findKey(scope, job.keyId);
  const customer = job.customer && findCustomer(scope, job.customer.id);
  if (!key || customer === undefined) return false;
  const rules = rulesOf(scope, { key, customer });
  const needs = needsOf({ ...job.order, ...quote });
  const gauges = readGauges(scope, rules)
    .filter((gauge) => appliesTo(gauge, quote.model, needs))
    .map((gauge) => without(gauge, job, scope.nowMs));
  return !ruleAgainstModel(rules, quote.model) && !tightest(gauges, needs, scope.nowMs);
}

export const fallbackOperations = {
  redirect(scope: Scope, { jobId, round, models, why }: Redirection): void {
    const job = findJob(scope, jobId);
    if (job && isIn(job, "queued") && job.round === round)
      saveJob(scope, job, moveOn(job, models, why, scope));
  },
};
