import { numberColumn, textColumn } from "../platform/durable/columns.ts";
import { Table } from "../platform/durable/table.ts";
import type { Scope } from "./scope.ts";

/** Work on an organization's history, which the alarm starts and which waits on R2 or Postgres. */
export type UpkeepTask = "archive_ledger" | "total_days" | "roll_up_usage";

/** A task that has started is due again after this long, in case it fails or the object is reset. */
const RETRY_MS = 60_000;

const upkeepTable = new Table("upkeep", { task: textColumn, dueMs: numberColumn });

/** Makes a task due at once, unless it already has a time. A task that starts too early only sets its next time. */
export function ensureUpkeep({ db, nowMs }: Scope, task: UpkeepTask): void {
  upkeepTable.insert(db, { task, dueMs: nowMs }, "ON CONFLICT DO NOTHING");
}

/** Sets when a task next starts. With `Infinity` it does not. */
export function scheduleUpkeep({ db }: Scope, task: UpkeepTask, dueMs: number): void {
  if (dueMs === Infinity) upkeepTable.delete(db, "WHERE task = ?", task);
  else upkeepTable.replace(db, { task, dueMs });
}

/** Returns the tasks that are due, and schedules their retries. */
export function takeDueUpkeep(scope: Scope): UpkeepTask[] {
  const due = upkeepTable.all(scope.db, ["task"], "WHERE due_ms <= ?", scope.nowMs);
  const tasks = due.map(({ task }) => task as UpkeepTask);
  for (const task of tasks) scheduleUpkeep(scope, task, scope.nowMs + RETRY_MS);
  return tasks;
}
