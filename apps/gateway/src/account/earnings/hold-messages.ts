import type { Charge } from "../../jobs/job.ts";
import { defineDocument } from "../../platform/durable/document.ts";
import type { HoldMessage } from "../messages.ts";
import type { Scope } from "../scope.ts";

export type HoldTerms = Pick<HoldMessage, "reason" | "untilMs">;

const lastSent = defineDocument("hold_messages", { revision: 0 });

/** Asks a job's provider to hold its earning until a time. An `untilMs` of 0 releases it. */
export function sendHold(
  scope: Scope,
  jobId: string,
  { provider, chargeMicros, feeMicros }: Pick<Charge, "provider" | "chargeMicros" | "feeMicros">,
  { reason, untilMs }: HoldTerms,
): void {
  const earnedMicros = chargeMicros - feeMicros;
  if (earnedMicros === 0) return;
  const { revision } = lastSent.update(scope, { revision: lastSent.read(scope).revision + 1 });
  const hold = { jobId, buyer: scope.organizationId, earnedMicros, reason, untilMs, revision };
  scope.outbox.add(`account:${provider}`, { type: "hold", ...hold });
}
