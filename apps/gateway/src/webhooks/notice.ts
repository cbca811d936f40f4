import type { BillingEvent, EventType } from "@capstan/protocol";
import type { Job } from "../jobs/job.ts";

/**
 * An event as it is stored. A generation's event holds the job and not its public JSON, because the links in
 * that JSON are signed again for each attempt.
 */
export type StoredEvent = {
  id: string;
  type: EventType | "generation.started" | "webhook.test";
  timeMs: number;
} & (
  | { job: Job }
  | { data: unknown /** The `id` of the customer that `data` names. */; customer?: string | undefined }
);

/** A message from an `Account` to its `WebhookSender`. It may arrive twice. */
export type Notice =
  | { kind: "event"; event: StoredEvent }
  /** The charge is sent in a batch with others, as one `billing.usage` event. */
  | { kind: "charge"; charge: BillingEvent }
  /** The job was deleted, and this redacted copy replaces it in the stored events. */
  | { kind: "redaction"; job: Job }
  /** The job was deleted, and its charges lose their metadata. */
  | { kind: "metadata"; jobId: string };
