import type { EarningHold, InspectionType, Report } from "@capstan/protocol";
import type { Posting } from "../books/postings.ts";
import type { CustomerRef } from "../jobs/job.ts";
import type { AuditRecord } from "../platform/postgres/audit.ts";
import type { DisputeRecord } from "../platform/postgres/disputes.ts";
import type { InspectionRecord } from "../platform/postgres/inspections.ts";
import type { UsageRecord } from "../platform/postgres/usage.ts";
import type { Erasure } from "../platform/r2/erase.ts";
import type { StripeCommand } from "../platform/stripe/commands.ts";
import type { QueueMessage } from "../queue/messages.ts";
import type { Notice } from "../webhooks/notice.ts";

/** A buyer's payment for one job. */
export interface Sale {
  jobId: string;
  buyer: string;
  chargeMicros: number;
  feeMicros: number;
  /**
   * When the buyer was charged or refunded. It tells the provider how far back to look for a repeat.
   * Without it, as in an earlier release's messages, the provider searches its whole archive.
   */
  atMs?: number;
  /** Set when the job's output could have been inspected, and the sample left it out. */
  uninspected?: true;
}

/** Why a sale is taken back. */
export interface Reversal {
  /** It goes into the provider's ledger, so it holds nothing that a person wrote. */
  reason?: string;
  /** Set when the provider is not at fault, so that its standing does not suffer. */
  blameless?: true;
}

/** Sets until when a job's earning stays pending. A time that has passed releases it. */
export interface HoldMessage extends Pick<Sale, "jobId" | "buyer"> {
  earnedMicros: number;
  reason: EarningHold["reason"];
  untilMs: number;
  /** Each of a buyer's messages has a higher one than the last. */
  revision: number;
}

/** A message from a buyer's `Account` to a provider's `Account`. */
export type ProviderMessage =
  | ({ type: "sale" } & Sale)
  | ({ type: "refund" } & Sale & Reversal)
  | ({ type: "hold" } & HoldMessage)
  | { type: "failure"; jobId: string };

/** Tells a provider's `Account` that an inspection went against it. `id` is the inspection's. */
export interface VerdictMessage extends Pick<Sale, "jobId" | "buyer"> {
  id: string;
  type: InspectionType;
  status: "failed" | "unanswered";
}

/** A message from a provider's `Account` to a buyer's, about jobs that the provider has completed for it. */
export type BuyerMessage = { jobIds: string[] } & ({ type: "inspect" } | { type: "refund"; reason: string });

/** Asks for the next step of the organization's erasure. Its usage rows from before `usageFromMs` are done. */
export interface ErasureStep {
  usageFromMs: number;
}

/** Asks for something of a customer's, or of one job's, to be erased outside the `Account`. */
export type ErasureMessage =
  | { type: "metadata"; jobId: string }
  /** `targets` are the ids of keys or reports, whose audit entries lose their text. */
  | { type: "audit"; targets: string[] }
  | { type: "reports"; ids: string[] }
  /** The last part of a customer's erasure. Its usage rows from before `usageFromMs` are done. */
  | { type: "customer"; customer: CustomerRef; usageFromMs: number };

/** Asks for a page of the charges that a disputed top-up may have paid for, and whose jobs have expired. */
export interface SalesRequest {
  topUpId: string;
  start_time: string;
  end_time: string;
  cursor?: string;
}

/** The type of message that an `Account`'s outbox carries to each destination. Every receiver ignores repeats. */
export type Messages = Record<`queue:${string}`, QueueMessage> &
  Record<`account:${string}`, ProviderMessage> &
  Record<`verdicts:${string}`, VerdictMessage> &
  Record<`buyer:${string}`, BuyerMessage> &
  /** Each Stripe command has its own destination, so a command that Stripe does not answer delays no other. */
  Record<`stripe:${string}`, StripeCommand> & {
    usage: UsageRecord;
    audit: AuditRecord;
    /** Debt that was written off, or recovered if the amount is negative. */
    losses: Posting;
    reports: Report;
    disputes: DisputeRecord;
    sales: SalesRequest;
    inspections: InspectionRecord;
    sellers: { id: string };
    names: { name: string };
    media: Erasure;
    /** Names an ended job whose text is to be moved from its row to R2. */
    texts: { jobId: string };
    webhooks: Notice;
    erasure: ErasureStep;
    erasures: ErasureMessage;
  };
