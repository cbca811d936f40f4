import { NEVER_MS } from "../../platform/durable/deadlines.ts";
import type { RollupProgress } from "../../platform/postgres/usage-rollups.ts";
import { calendarWindow, DAY_MS } from "../../platform/time.ts";
import type { Scope, Transact } from "../scope.ts";
import { scheduleUpkeep } from "../upkeep.ts";

/** Rolls up one batch of the organization's usage rows from before `beforeMs`. */
export type RollUpUsage = (beforeMs: number, nowMs: number) => Promise<RollupProgress>;

/** The wait between two batches, which leaves Postgres time for other work. */
const PAUSE_MS = 1000;
/** The wait while a row of the oldest day is still on its way to Postgres. */
const UNSENT_WAIT_MS = 10 * 60_000;

/** A row stays for its job's retention, because the operator finds a job's organization by it. */
function keptMs({ settings }: Scope): number {
  return settings.usageRollupMs ? Math.max(settings.usageRollupMs, settings.retentionMs) : Infinity;
}

function nextDueMs(scope: Scope, { oldestMs, pausedUntilMs }: RollupProgress): number {
  const { db, nowMs, outbox } = scope;
  const unsent = outbox.oldest("usage");
  // A job may have ended since Postgres answered.
  const mayHaveRows = unsent ?? db.first("SELECT 1 FROM jobs WHERE due_ms < ? LIMIT 1", NEVER_MS);
  if (oldestMs === null) return mayHaveRows ? nowMs + DAY_MS : Infinity;
  const { endMs } = calendarWindow("day", oldestMs);
  const waitMs = unsent && unsent.endedMs < endMs ? UNSENT_WAIT_MS : PAUSE_MS;
  return Math.max(endMs + keptMs(scope), pausedUntilMs, nowMs + waitMs);
}

/**
 * Rolls up the days that are old enough. The `Account` does this because only it knows which rows are still on their
 * way to Postgres, where a repeat of a rolled-up row would otherwise count twice.
 */
export async function rollUpOldUsage(transact: Transact, rollUp: RollUpUsage): Promise<void> {
  const { untilMs, nowMs } = transact((scope) => ({
    untilMs: Math.min(scope.nowMs - keptMs(scope), scope.outbox.oldest("usage")?.endedMs ?? Infinity),
    nowMs: scope.nowMs,
  }));
  if (untilMs === -Infinity) return transact((scope) => scheduleUpkeep(scope, "roll_up_usage", Infinity));
  const progress = await rollUp(calendarWindow("day", untilMs).startMs, nowMs);
  transact((scope) => scheduleUpkeep(scope, "roll_up_usage", nextDueMs(scope, progress)));
}
