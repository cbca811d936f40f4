import type { Clips } from "@capstan/catalog";
import type { AgentRef, InspectionTask, Lease, SkippedModel, SlotRef } from "../jobs/job.ts";
import type { JobFile, Order, ProviderFilter } from "../jobs/order.ts";
import { numberColumn, textColumn } from "../platform/durable/columns.ts";
import type { Database } from "../platform/durable/database.ts";
import { Table } from "../platform/durable/table.ts";
import type { Ticket } from "./ticket.ts";

/** Identifies one attempt at one job. */
export interface LeaseRef {
  jobId: string;
  round: number;
}

/** One attempt, and who made it. */
export interface AttemptRef extends LeaseRef {
  holder: AgentRef;
  model: string;
  /** This is missing from a message that an earlier release wrote. */
  buyer?: string | undefined;
}

/** How much work a completed job was, how long it waited for its lease, and how long it then ran. */
export interface Timing {
  quantity: number;
  waitMs: number;
  runMs: number;
}

/** How a lease ended, for its holder's history. It is `excused` if the buyer or the gateway caused the ending. */
export type LeaseOutcome =
  | ({ verdict: "completed" } & Timing)
  /** `rejected` is set if the holder delivered an output, and the output was invalid. */
  | { verdict: "failed"; rejected?: true; overcounted?: true }
  | { verdict: "input_fault" | "unaccepted" | "released" | "excused" };

/** Which inspectors may take a task. An empty list of `providers` allows all of them. */
export type AllowedInspectors = Pick<ProviderFilter, "providers" | "deniedProviders">;

/** A poll for inspection tasks names the topics that it wants, and each task has one. */
export const taskTopic = {
  output: "output",
  replay: (model: string): string => `replay/${model}`,
  states: (provider: string, store: string): string => `states/${provider}/${store}`,
};

/** A pending inspection's entry in the queue. `id` is the inspection's. */
export interface TaskTicket extends AllowedInspectors {
  id: string;
  buyer: string;
  jobId: string;
  type: InspectionTask["type"];
  topic: string;
  /** The LoRAs that the inspector must have. */
  loras: string[];
}

/** Says that a slot holds a lease which the queue may not know of, such as a lapsed one that was revived. */
export interface Occupy extends AttemptRef {
  type: "occupy";
  holder: SlotRef;
  own: boolean;
  /** This is set unless the lease was revived, which takes back the failure that its lapse was counted as. */
  isUnbroken?: boolean;
  /** When the lease was granted, if that was not just now. */
  sinceMs?: number;
}

/**
 * A message from an `Account` to a queue.
 * It may arrive twice or late, and its `round` shows whether it is stale.
 */
export type QueueMessage =
  /** The job has been queued in a new round. A message that is `resent` repeats an earlier one, for a rebuild. */
  | { type: "enqueue"; ticket: Ticket; resent?: true }
  /** The job has waited long enough for a fallback to be considered. */
  | { type: "review"; ticket: Ticket }
  /** The job is no longer waiting in this queue. */
  | { type: "withdraw"; jobId: string; round: number }
  /** A provider key was revoked or paused. */
  | { type: "dismiss"; keyId: string }
  /** The provider's standing or name has changed, so its parked polls are out of date. */
  | { type: "restand"; provider: string; resent?: true }
  | Occupy
  /** A lease has ended, and `conduct` says how. `silent` is true if its holder stopped responding. */
  | { type: "vacate"; jobId: string; round: number; buyer?: string; silent: boolean; conduct: LeaseOutcome }
  /** Another provider rendered an input that this one had blamed. */
  | ({ type: "overrule" } & AttemptRef)
  /** Another provider has failed the job too, so this failure is put down to the job. */
  | ({ type: "pardon" } & AttemptRef)
  /** A failure that was pardoned counts after all, as when a later attempt has completed the job. */
  | ({ type: "revoke_pardon" } & AttemptRef)
  /** An inspection is waiting for this task, and no longer for any earlier one. */
  | { type: "inspect"; task: TaskTicket; createdMs?: number }
  /** An inspection has ended. */
  | { type: "inspected"; id: string };

/** The messages that end a provider's open polls. */
export type PollEnding = Extract<QueueMessage, { type: "dismiss" | "restand" }>;

/** Something that a queue holds about one job. An assignment names the `queues` that should know of its lease. */
export type QueueEntry = { buyer: string; jobId: string } & (
  | { type: "ticket"; round: number }
  | { type: "assignment"; round: number; queues: string[] }
  | { type: "task"; id: string }
);

export interface CheckedEntries {
  stale: QueueEntry[];
}

/** The queue's request that an `Account` lease a job to a slot. */
export interface Claim
  extends LeaseRef,
    Pick<Lease, "holder" | "ask" | "doubted" | "checkable" | "inspection" | "queues"> {
  /** Shorter clips that fit the holder's offer, if the planned ones do not. */
  cut?: Clips | undefined;
}

/** A new lease, with only what its holder may know of the job. */
export interface Grant extends LeaseRef, Pick<Order, "model" | "work"> {
  files: Pick<JobFile, "name" | "contentType" | "sizeBytes">[];
}

/** The queue's advice to an `Account` that these models would start a job sooner than its current model. */
export interface FallbackAdvice extends LeaseRef {
  models: string[];
  why: SkippedModel["outcome"];
}

/**
 * A sender's last serial is remembered for longer than any call can be in transit. It is then forgotten, so
 * that an `Account` that was restored from a backup, with lower serials, is not ignored for ever.
 */
const SERIAL_RETENTION_MS = 10 * 60_000;

const senderTable = new Table("senders", { sender: textColumn, serial: numberColumn, heardMs: numberColumn });

export interface BatchSerials {
  sender: string;
  /** The serial of each message in the batch. A sender's serials only ever rise. */
  serials: number[];
}

/**
 * Returns the messages of a batch that have not been seen before. A batch that timed out can still arrive
 * after later ones, and would otherwise bring back the ticket or the assignment of a job that has ended.
 */
export function dropSeenMessages<Message>(
  db: Database,
  messages: Message[],
  { sender, serials }: BatchSerials,
  nowMs: number,
): Message[] {
  const lastSerial =
    senderTable.first(
      db,
      ["serial"],
      "WHERE sender = ? AND heard_ms > ?",
      sender,
      nowMs - SERIAL_RETENTION_MS,
    )?.serial ?? 0;
  const unseen = messages.filter((_, index) => (serials[index] ?? Infinity) > lastSerial);
  if (unseen.length > 0) senderTable.replace(db, { sender, serial: Math.max(...serials), heardMs: nowMs });
  return unseen;
}
