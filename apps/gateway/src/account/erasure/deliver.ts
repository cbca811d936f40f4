import type { CustomerRef } from "../../jobs/job.ts";
import type { BoundOperations } from "../../platform/durable/operations.ts";
import type { ErasureMessage } from "../messages.ts";
import type { customerErasureOperations } from "./customers.ts";

/** The places outside the `Account` that hold copies. Each call may be repeated. */
export interface ErasureStores {
  /** Waits a few seconds at most, and returns whether `isDone` became true. */
  waitUntil(isDone: () => boolean): Promise<boolean>;
  eraseMetadata(jobIds: string[]): Promise<void>;
  eraseAuditText(targets: string[]): Promise<void>;
  eraseReportText(ids: string[]): Promise<void>;
  /** Erases a batch of the webhook log. Returns whether any may be left. */
  eraseWebhooks(customer: CustomerRef): Promise<boolean>;
  /** Erases a batch of usage rows. Returns the time to go on from, or undefined if that was all. */
  eraseUsage(customerId: string, fromMs: number): Promise<number | undefined>;
}

type Account = BoundOperations<typeof customerErasureOperations>;

async function eraseCustomerBatch(
  stores: ErasureStores,
  account: Account,
  message: Extract<ErasureMessage, { type: "customer" }>,
): Promise<void> {
  const { customer } = message;
  if (await stores.eraseWebhooks(customer)) return account.continueCustomerErasure(message);
  const usageFromMs = await stores.eraseUsage(customer.id, message.usageFromMs);
  if (usageFromMs !== undefined) return account.continueCustomerErasure({ ...message, usageFromMs });
  await stores.eraseAuditText([customer.id]);
  account.finishCustomerErasure(customer.id);
}

/**
 * Delivers the outbox's `erasures`, once the messages before them have arrived. Later messages were made from rows that
 * had been erased, and a receiver ignores a late repeat of an earlier one. `account` must be the object's own logic.
 */
export async function deliverErasures(
  stores: ErasureStores,
  account: Account,
  messages: ErasureMessage[],
  serials: number[],
): Promise<void> {
  if (!(await stores.waitUntil(() => !account.hasUnsentBefore(Math.max(...serials)))))
    throw new Error("An erasure is waiting for earlier messages to be delivered");
  const jobIds = messages.flatMap((message) => (message.type === "metadata" ? [message.jobId] : []));
  if (jobIds.length > 0) await stores.eraseMetadata(jobIds);
  for (const message of messages) {
    if (message.type === "audit") await stores.eraseAuditText(message.targets);
    else if (message.type === "reports") await stores.eraseReportText(message.ids);
    else if (message.type === "customer") await eraseCustomerBatch(stores, account, message);
  }
}
