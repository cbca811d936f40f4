import { inputShare, type Price } from "@capstan/catalog";
import { LIMITS, type Mode, type Sort } from "@capstan/protocol";
import { type AgentRef, attemptsOn, type Job } from "../jobs/job.ts";
import type { ProviderFilter, Quote } from "../jobs/order.ts";
import { startAllowedMs } from "../jobs/time-allowed.ts";
import { kindModule } from "../kinds/index.ts";
import type { Demands } from "../kinds/kind.ts";

/** What a job requires of an offer. Tickets with equal requirements share a lane. */
export interface Requirements extends Demands, ProviderFilter {
  model: string;
  mode: Mode;
  inputVersion?: number | undefined;
  ceiling: Price;
  /** Agents that have already failed this job. */
  avoid: AgentRef[];
  /** Whether one more failure would end the job on this model. */
  lastChance: boolean;
}

/** A waiting job's entry in the queue. It holds nothing of the prompt. */
export interface Ticket {
  jobId: string;
  /** The number of times that the job has been queued. Each round yields at most one lease. */
  round: number;
  buyer: string;
  /** The id of the buyer's customer. It is missing for the buyer's own keys, and from an earlier release's tickets. */
  customer?: string | undefined;
  /** The job's place among its buyer's jobs, which it keeps from round to round. */
  seq: number;
  createdMs: number;
  queuedMs: number;
  quantity: number;
  /** The weight of the input price when asks are ranked. Only a text job has it, and not one from an earlier release. */
  inputShare?: number | undefined;
  sort: Sort;
  /** For a text reply that is not streamed, how long its agent may answer nothing before it counts as stalled. */
  stallsAfterMs?: number | undefined;
  /** Set on a ticket that only asks for an estimate, if that estimate must name no price. */
  hidesAsks?: true;
  requirements: Requirements;
  /** The job's requirements on each model that it may move to, best first. */
  fallbacks: Requirements[];
}

type Queueable = Pick<Job, "id" | "seq" | "round" | "createdMs" | "order" | "attempts"> & {
  customer: { id: string } | null;
  hidesWholesale?: boolean;
};

function buildRequirements(job: Queueable, { model, work, ceiling }: Quote): Requirements {
  const failed = attemptsOn(job, model);
  return {
    model,
    mode: work.mode,
    ...kindModule(work).demands(work, !job.order.forbidsCuts),
    inputVersion: job.order.inputVersion,
    ceiling,
    ...job.order.vetting,
    avoid: failed.map(({ provider, agent }) => ({ provider, agent })),
    lastChance: failed.length >= LIMITS.attempts - 1 || failed.some(({ blamesInput }) => blamesInput),
  };
}

export function buildTicket(buyer: string, job: Queueable, queuedMs: number): Ticket {
  const { order } = job;
  return {
    jobId: job.id,
    round: job.round,
    buyer,
    customer: job.customer?.id,
    seq: job.seq,
    createdMs: job.createdMs,
    queuedMs,
    quantity: order.quantity || order.inputQuantity,
    inputShare: inputShare(order) || undefined,
    sort: order.sort,
    stallsAfterMs: order.pool === "text" && !order.stream ? startAllowedMs(order) : undefined,
    ...(job.hidesWholesale && { hidesAsks: true }),
    requirements: buildRequirements(job, order),
    fallbacks: order.fallbacks.map((quote) => buildRequirements(job, quote)),
  };
}
