import { CapstanError, type RevenueQuery } from "@capstan/protocol";
import type { Period } from "../db/usage.ts";
import { DAY_MS, spanOf } from "../policy/windows.ts";

const DEFAULT_DAYS = 31;
const MAX_DAYS = 366;

/** The whole days, in UTC, that a query's `from` and `to` name. */
export function periodOf({ from, to }: RevenueQuery, nowMs: number): Period {
  const untilMs = (to ? Date.parse(to) : spanOf("day", nowMs).startMs) + DAY_MS;
  const fromMs = from ? Date.parse(from) : untilMs - DEFAULT_DAYS * DAY_MS;
  if (fromMs >= untilMs || untilMs - fromMs > MAX_DAYS * DAY_MS) {
    const message = `\`from\` must be on or before \`to\`, and the period at most ${MAX_DAYS} days.`;
    throw new CapstanError("invalid_input", message, { param: "from" });
  }
  return { fromMs, untilMs };
}
