import { isIn, type Job } from "../../jobs/job.ts";
import { type Order, type Quote, switchModel } from "../../jobs/order.ts";
import { moveToFallback } from "../../jobs/transitions.ts";
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import { calendarWindow } from "../../platform/time.ts";
import type { FallbackAdvice } from "../../queue/messages.ts";
import { callerRules } from "../access/authenticate.ts";
import { findCustomer } from "../access/customer-store.ts";
import { findKey } from "../access/key-store.ts";
import { appliesTo, findBlockingLimit, type LimitUsage, readNeed } from "../limits/limit-usage.ts";
import { maxAmounts, readLimitUsages } from "../limits/meter-store.ts";
import { findRuleDenyingModel } from "../limits/policy.ts";
import type { Scope } from "../scope.ts";
import { findJob, saveJob } from "./store.ts";

const turnTable = new Table("turns", { keyId: textColumn, model: textColumn, turn: numberColumn });

/**
 * Returns the order once for each of its models, starting with the model whose turn it is under
 * `round_robin`. Turns are counted separately for each key and requested model.
 */
export function rotateModels({ db }: Scope, keyId: string, order: Order, takesTurn: boolean): Order[] {
  const { model } = order;
  const turn =
    (turnTable.first(db, ["turn"], "WHERE key_id = ? AND model = ?", keyId, model)?.turn ?? -1) + 1;
  if (takesTurn) turnTable.replace(db, { keyId, model, turn });
  const orders = [order, ...order.fallbacks.map((quote) => switchModel(order, quote))];
  const start = turn % orders.length;
  return [...orders.slice(start), ...orders.slice(0, start)];
}

/** Returns a limit's usage as it would be if the job had never been counted. */
function withoutJob(usage: LimitUsage, { order, countedMs }: Job, nowMs: number): LimitUsage {
  const { window } = usage.limit;
  const needs = maxAmounts(order);
  const isCounted =
    appliesTo(usage, order.model, needs) && (!window || calendarWindow(window, nowMs).startMs <= countedMs);
  return isCounted ? { ...usage, used: usage.used - readNeed(usage, needs) } : usage;
}

/** Tests whether the policies and limits of the job's key would admit the job on the quoted model now. */
export function mayMove(scope: Scope, job: Job, quote: Quote): boolean {
  const key = findKey(scope, job.keyId);
  const customer = job.customer && findCustomer(scope, job.customer.id);
  if (!key || customer === undefined) return false;
  const rules = callerRules(scope, { key, customer });
  const needs = maxAmounts({ ...job.order, ...quote });
  const usages = readLimitUsages(scope, rules)
    .filter((usage) => appliesTo(usage, quote.model, needs))
    .map((usage) => withoutJob(usage, job, scope.nowMs));
  return !findRuleDenyingModel(rules, quote.model) && !findBlockingLimit(usages, needs, scope.nowMs);
}

export const fallbackOperations = {
  /**
   * Moves a job to one of the fallbacks that the queue suggests, if the job is still waiting in the same
   * round.
   */
  redirect(scope: Scope, { jobId, round, models, why }: FallbackAdvice): void {
    const job = findJob(scope, jobId);
    if (job && isIn(job, "queued") && job.round === round)
      saveJob(scope, job, moveToFallback(job, models, why, scope));
  },
};
