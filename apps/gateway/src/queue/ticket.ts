import type { ClipDemand, Price } from "@capstan/catalog";
import type { Mode, OwnGpus, Sort } from "@capstan/protocol";

export interface AgentRef {
  /** The provider's organization. */
  provider: string;
  agent: string;
}

export interface SlotRef extends AgentRef {
  slot: number;
}

/** Which providers a job may use. */
export interface Vetting {
  /** Empty allows any. */
  providers: string[];
  deniedProviders: string[];
  trustedOnly: boolean;
  ownGpus: OwnGpus | null;
}

/** What a job asks of an offer. Tickets with equal requirements share a lane. */
export interface Requirements extends Vetting {
  model: string;
  mode: Mode;
  pixels: number;
  /** The longer of a picture's two. A ticket that was stored in format 1 has none. */
  side?: number;
  /** Of the longest clip. */
  frames: number;
  clips: number;
  /** Only for a video. */
  clipDemand?: ClipDemand;
  loras: string[];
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
  /** Counts the times the job has been queued. Each round yields at most one lease. */
  round: number;
  buyer: string;
  /** The job's place among its buyer's jobs, which it keeps from round to round. */
  seq: number;
  createdMs: number;
  queuedMs: number;
  quantity: number;
  sort: Sort;
  requirements: Requirements;
  /** What the job would ask on each model that it may move to, best first. */
  fallbacks: Requirements[];
}

export interface Timing {
  quantity: number;
  waitMs: number;
  runMs: number;
}

/** How a lease ended, as far as its holder's record goes. `excused` is the buyer's doing, or ours. */
export type Conduct =
  | ({ verdict: "completed" } & Timing)
  | { verdict: "failed" | "input_fault" | "unaccepted" | "released" | "excused" };

/** One attempt, and who made it. */
export interface Holding {
  jobId: string;
  round: number;
  holder: AgentRef;
  model: string;
}

/** From an `Account`'s outbox. Each may arrive twice or late, and `round` tells when it is stale. */
export type QueueMessage =
  | { type: "enqueue"; ticket: Ticket }
  /** The job has waited long enough for a fallback to be considered. */
  | { type: "review"; ticket: Ticket }
  | { type: "withdraw"; jobId: string; round: number }
  /** A provider key was revoked or paused. */
  | { type: "dismiss"; keyId: string }
  /** The provider's standing has changed, which its parked polls do not know. */
  | { type: "restand"; provider: string }
  /** A lapsed lease was revived. */
  | ({ type: "occupy"; holder: SlotRef; own: boolean } & Holding)
  /** A lease ended. It is `silent` when its holder was not heard from. */
  | { type: "vacate"; jobId: string; round: number; silent: boolean; conduct: Conduct }
  /** Another provider rendered an input that this one had blamed. */
  | ({ type: "overrule" } & Holding);

export const sameAgent = (a: AgentRef, b: AgentRef): boolean =>
  a.provider === b.provider && a.agent === b.agent;

export const slotKey = (ref: SlotRef): string => `${ref.provider}/${ref.slot}/${ref.agent}`;
