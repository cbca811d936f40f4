import type { AuditRecord } from "../db/audit.ts";
import type { Database } from "../objects/database.ts";
import type { Outbox } from "../objects/outbox.ts";

export type SenderMessages = { audit: AuditRecord };

/** What an operation works with. Each runs as one synchronous transaction, at one instant. */
export interface SenderScope {
  organizationId: string;
  nowMs: number;
  db: Database;
  outbox: Outbox<SenderMessages>;
}
