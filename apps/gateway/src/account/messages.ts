import type { Pool } from "@capstan/catalog";
import type { UsageRecord } from "../db/usage.ts";
import type { Erasure } from "../media/erase.ts";
import type { QueueMessage } from "../queue/ticket.ts";

/** A buyer's payment for one job, on its way to the provider. */
export interface Sale {
  jobId: string;
  chargeMicros: number;
  feeMicros: number;
}

/** What an outbox carries to each kind of destination. Every receiver ignores a repeat. */
export interface Messages {
  queue: QueueMessage;
  account: Sale;
  usage: UsageRecord;
  media: Erasure;
}

export type Destination = `queue:${Pool}` | `account:${string}` | "usage" | "media";

export type MessageTo<To extends Destination> = Messages[(To extends `${infer Kind}:${string}` ? Kind : To) &
  keyof Messages];

/** For each kind of destination, how to deliver a batch. `address` is what follows the colon. */
export type Couriers = {
  [Kind in keyof Messages]: (messages: Messages[Kind][], address: string) => Promise<unknown>;
};
