import type { LogFields } from "../log.ts";
import type { Database } from "../objects/database.ts";
import type { Outbox } from "../objects/outbox.ts";
import type { Settings } from "../settings.ts";
import type { Job, Quote } from "./job.ts";
import type { Messages } from "./messages.ts";
import type { Relays } from "./relays.ts";
import type { Watchers } from "./watchers.ts";

export type AccountSettings = Pick<
  Settings,
  | "feeShare"
  | "retentionMs"
  | "leaseMs"
  | "maxQueuedJobs"
  | "maturityMs"
  | "payoutMinimumMicros"
  | "newProviderMaxJobs"
  | "requireProviderApproval"
  | "logsEvents"
  | "stripe"
>;

/** What an operation works with. Each runs as one synchronous transaction, at one instant. */
export interface Scope {
  organizationId: string;
  nowMs: number;
  db: Database;
  settings: AccountSettings;
  outbox: Outbox<Messages>;
  watchers: Watchers;
  relays: Relays;
  /** Whether a job's policies and limits allow it on another of its models. */
  mayMove(job: Job, quote: Quote): boolean;
  /** The line is written only if the transaction commits. */
  log(event: string, fields: LogFields): void;
}
