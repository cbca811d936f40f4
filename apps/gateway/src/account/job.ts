import { longestClipFrames, type Pool } from "@capstan/catalog";
import type {
  AttemptOutcome,
  ErrorCode,
  GenerationStatus,
  InputName,
  JobInput,
  Metadata,
  Mode,
  RenderPlan,
  Unit,
} from "@capstan/protocol";
import type { StoredMedia } from "../media/keys.ts";
import type { Amounts } from "../policy/meter.ts";
import type { AgentRef, SlotRef, Ticket } from "../queue/ticket.ts";

/** Copied into a key, file or job, so that it still says whose it was after the customer is deleted. */
export interface CustomerRef {
  id: string;
  /** The business's own `customer_id`. */
  externalId: string;
}

export interface JobFile extends StoredMedia {
  name: InputName;
  /** The id or URL that the buyer gave. Null for a data URI. */
  reference: string | null;
}

/** What the buyer asked for, resolved and priced. */
export interface Order {
  model: string;
  pool: Pool;
  mode: Mode;
  input: JobInput;
  files: JobFile[];
  plan: RenderPlan;
  quantity: number;
  unit: Unit;
  /** What it counts towards limits, besides its request and its cost. */
  amounts: Amounts;
  ceilingMicros: number;
  holdMicros: number;
  providers: string[];
  deniedProviders: string[];
  startWithinMs: number;
  warnings: string[];
  metadata: Metadata;
  webhookUrl: string | null;
  /** Where the gateway was called, for the links in a webhook. */
  origin: string;
}

export interface Lease {
  round: number;
  holder: SlotRef;
  askMicros: number;
  grantedMs: number;
  expiresMs: number;
  /** Heartbeats do not move this, so a hung runtime loses the job. */
  runByMs: number;
  /** Whether the deadline was already put off once for an outage of ours. */
  graced: boolean;
}

export interface Attempt extends AgentRef {
  round: number;
  outcome: AttemptOutcome;
  message?: string;
}

export interface Output {
  video: StoredMedia;
  thumbnail: StoredMedia | null;
  hasAudio: boolean;
}

export type Ending =
  | { status: "completed"; output: Output; provider: string; chargeMicros: number; feeMicros: number }
  | { status: "failed"; code: ErrorCode; message: string }
  /** `round` is that of the lease whose holder should be told to stop. */
  | { status: "cancelled"; round: number | null };

export type JobState =
  /** `lapsed` can be revived by its holder for as long as nobody else claims the job. */
  | { status: "queued"; sinceMs: number; startByMs: number; lapsed: Lease | null }
  /** Leased and not yet accepted. The buyer still sees it as queued. */
  | { status: "offered"; startByMs: number; lease: Lease }
  | { status: "running"; lease: Lease }
  | (Ending & { endedMs: number; expiresMs: number });

export interface Job<State extends JobState = JobState> {
  id: string;
  seq: number;
  keyId: string;
  customer: CustomerRef | null;
  createdMs: number;
  startedMs: number | null;
  order: Order;
  /** The latest ticket's round. */
  round: number;
  state: State;
  attempts: Attempt[];
  releases: number;
  /** The last result that a provider sent, kept until the next claim so that a repeat gets the same answer. */
  lastResult: { round: number; outcome: "completed" | "failed" | "released" | "invalid_output" } | null;
  /** Its prompt and media are erased. The rest stays until it expires, to answer late calls. */
  deleted: boolean;
}

export type JobIn<Status extends JobState["status"]> = Job<Extract<JobState, { status: Status }>>;
export type EndedJob = JobIn<Ending["status"]>;

export const isIn = <Status extends JobState["status"]>(
  job: Job,
  ...statuses: Status[]
): job is JobIn<Status> => statuses.some((status) => status === job.state.status);

export const isEnded = (job: Job): job is EndedJob => isIn(job, "completed", "failed", "cancelled");

export const publicStatus = ({ state }: Job): GenerationStatus =>
  state.status === "offered" ? "queued" : state.status;

export const leaseOf = (job: Job): Lease | undefined =>
  isIn(job, "offered", "running") ? job.state.lease : undefined;

/** When the job next changes, if nobody does anything. */
export function dueMs({ state }: Job): number {
  switch (state.status) {
    case "queued":
      return state.startByMs;
    case "offered":
    case "running":
      return Math.min(state.lease.expiresMs, state.lease.runByMs);
    default:
      return state.expiresMs;
  }
}

export function ticketOf(
  buyer: string,
  job: Pick<Job, "id" | "seq" | "round" | "createdMs" | "order" | "attempts">,
  queuedMs: number,
): Ticket {
  const { model, mode, input, plan, ceilingMicros, providers, deniedProviders, quantity } = job.order;
  const pixels = plan.width * plan.height;
  const avoid = job.attempts.map(({ provider, agent }) => ({ provider, agent }));
  return {
    jobId: job.id,
    round: job.round,
    buyer,
    seq: job.seq,
    createdMs: job.createdMs,
    queuedMs,
    quantity,
    requirements: {
      model,
      mode,
      pixels,
      frames: longestClipFrames(plan),
      clips: plan.clips?.length ?? 1,
      loras: (input.loras ?? []).map(({ name }) => name).sort(),
      ceilingMicros,
      providers,
      deniedProviders,
      avoid,
    },
  };
}
