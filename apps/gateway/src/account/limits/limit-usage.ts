import { formatUsd, type Limit, type LimitStatus, type Refusal } from "@capstan/protocol";
import { type Amounts, type PricedAmounts, STEPS } from "../../jobs/order.ts";
import { calendarWindow, isoTime } from "../../platform/time.ts";
import { type Meter, readMeter } from "./meter.ts";
import { matchesPattern, type Rule } from "./policy.ts";

/**
 * A `concurrent` limit has room again when a job ends.
 * That time is unknown, so the client is told to retry soon.
 */
const CONCURRENT_RETRY_SECONDS = 5;
/** Every 429 needs a `Retry-After`, so this one is sent when waiting cannot help and the limit must be raised. */
const NO_RESET_RETRY_SECONDS = 24 * 3600;

/** One limit, and how much of it is used. `max` and `used` are in the metric's steps (see `STEPS`). */
export interface LimitUsage extends Pick<Rule, "owner" | "subject" | "countsCustomerPrice"> {
  limit: Limit;
  max: number;
  used: number;
  /** When the limit's window ends. It is `Infinity` for a limit that does not reset with time. */
  resetsMs: number;
}

const coversModel = ({ model: pattern = "*" }: Limit, model: string): boolean =>
  matchesPattern(pattern, model);

/**
 * Works out how much of each of a rule's limits is used.
 * `meters` holds the meters of the rule's subject, by model.
 */
export function computeLimitUsages(
  { owner, subject, policy, countsCustomerPrice }: Rule,
  meters: Map<string, Meter>,
  nowMs: number,
): LimitUsage[] {
  return (policy.limits ?? []).map((limit) => {
    const { metric, window } = limit;
    let used = 0;
    for (const [model, meter] of meters)
      if (coversModel(limit, model)) used += readMeter(meter, metric, window, nowMs);
    const resetsMs = window ? calendarWindow(window, nowMs).endMs : Infinity;
    const max = Math.round(limit.max * STEPS[metric]);
    return { owner, subject, countsCustomerPrice, limit, max, used, resetsMs };
  });
}

export const appliesTo = ({ limit }: LimitUsage, model: string, needs: Amounts): boolean =>
  coversModel(limit, model) && needs[limit.metric] !== undefined;

/** Returns how much of a limit a job needs. */
export function readNeed(
  { limit: { metric }, countsCustomerPrice }: LimitUsage,
  needs: PricedAmounts,
): number {
  return (metric === "usd" && countsCustomerPrice ? needs.customerUsd : undefined) ?? needs[metric] ?? 0;
}

function retrySeconds(usage: LimitUsage, needs: PricedAmounts, nowMs: number): number {
  const { limit, max, resetsMs } = usage;
  if (max === 0 || readNeed(usage, needs) > max || limit.window === "lifetime") return NO_RESET_RETRY_SECONDS;
  return limit.window ? Math.ceil((resetsMs - nowMs) / 1000) : CONCURRENT_RETRY_SECONDS;
}

/**
 * Finds the limit that has no room for `needs`.
 * If there are several, it returns the one with the longest wait.
 */
export function findBlockingLimit(
  usages: LimitUsage[],
  needs: PricedAmounts,
  nowMs: number,
): LimitUsage | undefined {
  return usages
    .filter((usage) => usage.max === 0 || usage.used + readNeed(usage, needs) > usage.max)
    .sort((a, b) => retrySeconds(b, needs, nowMs) - retrySeconds(a, needs, nowMs))[0];
}

export function toLimitStatus({ owner, limit, max, used, resetsMs }: LimitUsage): LimitStatus {
  const { metric, window = null, model = null } = limit;
  return {
    owner,
    metric,
    window,
    model,
    max: limit.max,
    used: used / STEPS[metric],
    remaining: Math.max(0, max - used) / STEPS[metric],
    resets_at: resetsMs === Infinity ? null : isoTime(resetsMs),
  };
}

const isRateLimit = ({ metric, window = "second" }: Limit): boolean =>
  ["requests", "tokens", "concurrent"].includes(metric) && ["second", "minute", "hour"].includes(window);

function describeReset(usage: LimitUsage, need: number, resetsAt: string | null): string {
  if (usage.max === 0 || need > usage.max) return "Waiting will not make room for it.";
  if (resetsAt) return `It resets at ${resetsAt}.`;
  return usage.limit.window ? "It does not reset." : "It has room again when a job ends.";
}

/**
 * Builds the refusal for a full limit.
 * Unless `showFigures` is set, it names the limit but hides its size and use.
 */
export function buildLimitRefusal(
  usage: LimitUsage,
  needs: PricedAmounts,
  nowMs: number,
  showFigures: boolean,
): Refusal {
  const { max, used, remaining, ...description } = toLimitStatus(usage);
  const { owner, metric, window, model, resets_at } = description;
  const need = readNeed(usage, needs);
  const amount = (value: number) => (metric === "usd" ? formatUsd(value) : String(value));

  const period = window === "lifetime" ? " in all" : window ? ` per ${window}` : " jobs";
  const spending = window === "lifetime" ? "total spending" : `spending${period}`;
  const name = `${metric === "usd" ? spending : metric + period}${model ? ` on ${model}` : ""}`;
  const figures = `: ${amount(used)} of ${amount(max)} is used, and this job needs ${amount(need / STEPS[metric])}`;
  return {
    code: isRateLimit(usage.limit) ? "rate_limited" : "usage_limit_exceeded",
    message: `The ${owner}'s limit on ${name} is reached${showFigures ? figures : ""}. ${describeReset(usage, need, resets_at)}`,
    retryAfterSeconds: retrySeconds(usage, needs, nowMs),
    limit: showFigures ? { ...description, max, used, remaining } : description,
  };
}
