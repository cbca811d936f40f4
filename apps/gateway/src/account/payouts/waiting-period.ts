// Payouts wait after a change that somebody may need to undo, such as a new payout account that a stolen key set up.
import { CapstanError, LIMITS } from "@capstan/protocol";
import { defineDocument } from "../../platform/durable/document.ts";
import { DAY_MS, isoTime } from "../../platform/time.ts";
import type { Scope } from "../scope.ts";

const CAUSES = {
  replaced: "the payout account was replaced",
  reversed: "a payout was reversed",
  restored: "the gateway was restored from a backup",
};
type Cause = keyof typeof CAUSES;

const waitingPeriod = defineDocument<{ untilMs: number; cause: Cause }>("payout_wait", {
  untilMs: 0,
  cause: "replaced",
});

export function startWaitingPeriod(scope: Scope, cause: Cause): void {
  waitingPeriod.update(scope, { untilMs: scope.nowMs + LIMITS.payoutWaitDays * DAY_MS, cause });
}

/** Returns the earliest time at which a payout may start. */
export const earliestPayoutMs = (scope: Scope): number =>
  Math.max(scope.nowMs, waitingPeriod.read(scope).untilMs);

export function findWaitingPeriod(scope: Scope): { until: string; message: string } | undefined {
  const { untilMs, cause } = waitingPeriod.read(scope);
  if (untilMs <= scope.nowMs) return undefined;
  const until = isoTime(untilMs);
  return { until, message: `Payouts are held until ${until}, because ${CAUSES[cause]}.` };
}

export function findWaitRefusal(scope: Scope): CapstanError | undefined {
  const period = findWaitingPeriod(scope);
  return period && new CapstanError("conflict", period.message);
}
