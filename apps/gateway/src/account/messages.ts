import type { Pool } from "@capstan/catalog";
import type { AuditRecord } from "../db/audit.ts";
import type { UsageRecord } from "../db/usage.ts";
import type { Erasure } from "../media/erase.ts";
import type { QueueMessage } from "../queue/ticket.ts";
import type { Notice } from "../webhooks/notice.ts";

/** A buyer's payment for one job, on its way to the provider. */
export interface Sale {
  jobId: string;
  chargeMicros: number;
  feeMicros: number;
}

/** What an account's outbox carries to each destination. Every receiver ignores a repeat. */
export type Messages = Record<`queue:${Pool}`, QueueMessage> &
  Record<`account:${string}`, Sale> & {
    usage: UsageRecord;
    audit: AuditRecord;
    media: Erasure;
    webhooks: Notice;
  };
