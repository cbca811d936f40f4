import type { Mode } from "@capstan/protocol";

export interface AgentRef {
  /** The provider's organization. */
  provider: string;
  agent: string;
}

export interface SlotRef extends AgentRef {
  slot: number;
}

/** What a job asks of an offer. Tickets with equal requirements share a lane. */
export interface Requirements {
  model: string;
  mode: Mode;
  pixels: number;
  /** Of the longest clip. */
  frames: number;
  clips: number;
  loras: string[];
  ceilingMicros: number;
  /** Empty allows any. */
  providers: string[];
  deniedProviders: string[];
  /** Agents that have already failed this job. */
  avoid: AgentRef[];
}

/** A waiting job's entry in the queue. It holds nothing of the prompt. */
export interface Ticket {
  jobId: string;
  /** Counts the times the job has been queued. Each round yields at most one lease. */
  round: number;
  buyer: string;
  /** The job's place among its buyer's jobs, which it keeps from round to round. */
  seq: number;
  createdMs: number;
  queuedMs: number;
  quantity: number;
  requirements: Requirements;
}

/** From an `Account`'s outbox. Each may arrive twice or late, and `round` tells when it is stale. */
export type QueueMessage =
  | { type: "enqueue"; ticket: Ticket }
  | { type: "withdraw"; jobId: string; round: number }
  /** A provider key was revoked or paused. */
  | { type: "dismiss"; keyId: string }
  /** A lapsed lease was revived. */
  | { type: "occupy"; jobId: string; round: number; holder: SlotRef; model: string }
  /** A lease ended. It is `silent` when its holder was not heard from. */
  | { type: "vacate"; jobId: string; round: number; silent: boolean; timing?: Timing };

export interface Timing {
  model: string;
  quantity: number;
  runMs: number;
}

export const sameAgent = (a: AgentRef, b: AgentRef): boolean =>
  a.provider === b.provider && a.agent === b.agent;

export const slotKey = (ref: SlotRef): string => `${ref.provider}/${ref.slot}/${ref.agent}`;
