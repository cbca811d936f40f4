import type { Database } from "../objects/database.ts";
import type { Outbox } from "../objects/outbox.ts";
import type { Settings } from "../settings.ts";
import type { Messages } from "./messages.ts";
import type { Watchers } from "./watchers.ts";

export type AccountSettings = Pick<Settings, "feeShare" | "retentionMs" | "leaseMs" | "maxQueuedJobs">;

/** What an operation works with. Each runs as one synchronous transaction, at one instant. */
export interface Scope {
  organizationId: string;
  nowMs: number;
  db: Database;
  settings: AccountSettings;
  outbox: Outbox<Messages>;
  watchers: Watchers;
}
