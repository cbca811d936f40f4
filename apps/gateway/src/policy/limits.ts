import { formatUsd, type Limit, type LimitStatus, type Refusal } from "@capstan/protocol";
import { isoTime } from "../present/time.ts";
import { matchesPattern, type Rule } from "./access.ts";
import { type Amounts, type Meter, reading, STEPS } from "./meter.ts";
import { spanOf } from "./windows.ts";

/** A job ending is what makes room, and nobody knows when that will be. */
const CONCURRENT_RETRY_SECONDS = 5;
/** Every 429 needs a `Retry-After`, even for a limit that only its owner can lift. */
const NO_RESET_RETRY_SECONDS = 24 * 3600;

/** One limit, and how much of it is used. Amounts are in the metric's steps. */
export interface Gauge extends Pick<Rule, "owner" | "subject"> {
  limit: Limit;
  max: number;
  used: number;
  /** `Infinity` when time alone never resets it. */
  resetsMs: number;
}

const covers = ({ model: pattern = "*" }: Limit, model: string): boolean => matchesPattern(pattern, model);

/** `meters` are those of the rule's subject, by model. */
export function gaugesOf(
  { owner, subject, policy }: Rule,
  meters: Map<string, Meter>,
  nowMs: number,
): Gauge[] {
  return (policy.limits ?? []).map((limit) => {
    const { metric, window } = limit;
    let used = 0;
    for (const [model, meter] of meters)
      if (covers(limit, model)) used += reading(meter, metric, window, nowMs);
    const resetsMs = window ? spanOf(window, nowMs).endMs : Infinity;
    return { owner, subject, limit, max: Math.round(limit.max * STEPS[metric]), used, resetsMs };
  });
}

export const appliesTo = ({ limit }: Gauge, model: string, needs: Amounts): boolean =>
  covers(limit, model) && needs[limit.metric] !== undefined;

function retrySeconds({ limit, max, resetsMs }: Gauge, needs: Amounts, nowMs: number): number {
  if (max === 0 || (needs[limit.metric] ?? 0) > max || limit.window === "lifetime")
    return NO_RESET_RETRY_SECONDS;
  return limit.window ? Math.ceil((resetsMs - nowMs) / 1000) : CONCURRENT_RETRY_SECONDS;
}

/** Of the limits that have no room for `needs`, the one that will stand in the way longest. */
export function tightest(gauges: Gauge[], needs: Amounts, nowMs: number): Gauge | undefined {
  return gauges
    .filter(({ limit, max, used }) => max === 0 || used + (needs[limit.metric] ?? 0) > max)
    .sort((a, b) => retrySeconds(b, needs, nowMs) - retrySeconds(a, needs, nowMs))[0];
}

export function statusOf({ owner, limit, max, used, resetsMs }: Gauge): LimitStatus {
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

const isRate = ({ metric, window = "second" }: Limit): boolean =>
  ["requests", "tokens", "concurrent"].includes(metric) && ["second", "minute", "hour"].includes(window);

function whenRoom(gauge: Gauge, need: number, resetsAt: string | null): string {
  if (gauge.max === 0 || need > gauge.max) return "Waiting will not make room for it.";
  if (resetsAt) return `It resets at ${resetsAt}.`;
  return gauge.limit.window ? "It does not reset." : "It has room again when a job ends.";
}

/** Without `showFigures` it names the limit, and says nothing of its size or its use. */
export function refusalBy(gauge: Gauge, needs: Amounts, nowMs: number, showFigures: boolean): Refusal {
  const { max, used, remaining, ...named } = statusOf(gauge);
  const { owner, metric, window, model, resets_at } = named;
  const need = needs[metric] ?? 0;
  const amount = (value: number) => (metric === "usd" ? formatUsd(value) : String(value));

  const period = window === "lifetime" ? " in all" : window ? ` per ${window}` : " jobs";
  const name = `${metric}${period}${model ? ` on ${model}` : ""}`;
  const figures = `: ${amount(used)} of ${amount(max)} is used, and this job needs ${amount(need / STEPS[metric])}`;
  return {
    code: isRate(gauge.limit) ? "rate_limited" : "usage_limit_exceeded",
    message: `The ${owner}'s limit on ${name} is reached${showFigures ? figures : ""}. ${whenRoom(gauge, need, resets_at)}`,
    retryAfterSeconds: retrySeconds(gauge, needs, nowMs),
    limit: showFigures ? { ...named, max, used, remaining } : named,
  };
}
