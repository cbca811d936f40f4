import type { PageQuery } from "@capstan/protocol";
import type { BoundOperations } from "../../platform/durable/operations.ts";
import { logFailure } from "../../platform/log.ts";
import type { Page } from "../../platform/page.ts";
import type { KeyHash } from "../access/key-store.ts";
import type { earningOperations } from "../earnings/earnings.ts";
import type { ProviderMessage } from "../messages.ts";
import type { fundsOperations } from "../money/funds.ts";
import type { Entry } from "../money/ledger.ts";
import type { Scope, Transact } from "../scope.ts";
import { scheduleUpkeep, takeDueUpkeep, type UpkeepTask } from "../upkeep.ts";
import type { ArchiveBucket } from "./archive-object.ts";
import { type ArchiveAudit, ArchiveReader } from "./archive-reader.ts";
import { archiveOldEntries, scheduleArchiving } from "./archiving.ts";
import { totalDaysInBackground } from "./days.ts";
import { createLedgerSearch, type LedgerSearch } from "./search.ts";
import { type RollUpUsage, rollUpOldUsage } from "./usage-rollups.ts";

/** Where an organization's old records go. */
export interface HistoryStores {
  bucket: ArchiveBucket;
  rollUpUsage: RollUpUsage;
}

/** The operations that see archived entries as well as live ones. The first two replace those that see only the latter. */
export interface HistoryApi extends LedgerSearch {
  listEntries(caller: KeyHash, query: PageQuery): Promise<Page<Entry>>;
  receiveAsProvider(messages: ProviderMessage[]): void | Promise<void>;
  auditArchive(afterSeq: number): Promise<ArchiveAudit>;
}

type LiveApi = BoundOperations<typeof fundsOperations & typeof earningOperations>;

export function createHistoryApi(transact: Transact, stores: HistoryStores, live: LiveApi): HistoryApi {
  const reader = new ArchiveReader(transact, stores);
  return {
    listEntries: async (caller, query) => reader.continuePage(live.listEntries(caller, query), query),
    receiveAsProvider(messages) {
      const old = reader.findPossibleRepeats(messages);
      if (old.length === 0) return live.receiveAsProvider(messages);
      return reader
        .findPosted(old)
        .then((posted) => live.receiveAsProvider(messages.filter((message) => !posted.has(message))));
    },
    ...createLedgerSearch(transact, reader),
    auditArchive: (afterSeq) => reader.audit(afterSeq),
  };
}

/** Schedules both tasks by today's settings. An idle account learns of a changed setting in no other way. */
export function rescheduleUpkeep(scope: Scope): void {
  scheduleArchiving(scope);
  scheduleUpkeep(scope, "roll_up_usage", scope.settings.usageRollupMs ? scope.nowMs : Infinity);
}

/**
 * Starts the tasks that are due, once the transaction of `scope` has ended.
 * A task that fails is logged, and is due again a minute later.
 */
export function startDueUpkeep(scope: Scope, transact: Transact, stores: HistoryStores): void {
  const tasks: Record<UpkeepTask, () => Promise<void>> = {
    archive_ledger: () => archiveOldEntries(transact, stores.bucket),
    total_days: () => totalDaysInBackground(transact, new ArchiveReader(transact, stores)),
    roll_up_usage: () => rollUpOldUsage(transact, stores.rollUpUsage),
  };
  for (const task of takeDueUpkeep(scope)) {
    Promise.resolve()
      .then(tasks[task])
      .catch((error) => logFailure("upkeep_failed", error, { organization: scope.organizationId, task }));
  }
}
