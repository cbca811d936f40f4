// Stripe's events can be lost, so an account asks Stripe about each clawback for as long as it can still change.
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { takeDue } from "../../platform/durable/deadlines.ts";
import { Table } from "../../platform/durable/table.ts";
import { DAY_MS } from "../../platform/time.ts";
import type { Scope } from "../scope.ts";
import { type ClawbackRecord, findClawback, isOpen } from "./clawback-store.ts";

const MIN_GAP_MS = DAY_MS;
const MAX_GAP_MS = 7 * DAY_MS;
/** A refund can fail, and a lost dispute can become a late win, for about this long. */
const REVERSIBLE_MS = { Refund: 30 * DAY_MS, Dispute: 120 * DAY_MS, Warning: 0 };

const checkTable = new Table("clawback_checks", { id: textColumn, dueMs: numberColumn });

/** An open one is checked daily. One that has ended is checked a day later, and then less often while money is out. */
function nextCheckMs(record: ClawbackRecord, nowMs: number): number | undefined {
  if (isOpen(record)) return nowMs + MIN_GAP_MS;
  const quietMs = nowMs - record.changedMs;
  const watchedMs = record.withdrawnMicros > 0 ? REVERSIBLE_MS[record.kind] : MIN_GAP_MS;
  return quietMs < watchedMs ? nowMs + Math.min(MAX_GAP_MS, Math.max(MIN_GAP_MS, quietMs)) : undefined;
}

export function scheduleCheck(
  { db, nowMs }: Scope,
  record: ClawbackRecord,
  dueMs = nextCheckMs(record, nowMs),
): void {
  if (dueMs !== undefined) checkTable.replace(db, { id: record.id, dueMs });
}

export function startDueClawbackChecks(scope: Scope): void {
  for (const id of takeDue(scope, "clawback_checks", "id")) {
    const record = findClawback(scope, id);
    if (!record) continue;
    const destination = `stripe:check_${id}` as const;
    if (scope.settings.stripe && !scope.outbox.oldest(destination))
      scope.outbox.add(destination, { type: "check_clawback", id, kind: record.kind });
    // A record of an earlier release has no time of its own, so Stripe's answer decides when it is next checked.
    if (record.topUpId || isOpen(record)) scheduleCheck(scope, record);
  }
}
