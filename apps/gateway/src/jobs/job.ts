import type { Price } from "@capstan/catalog";
import type {
  AttemptOutcome,
  Commitment,
  ErrorCode,
  Generation,
  GenerationInspection,
  GenerationStatus,
  ReviewStatus,
  Tokens,
} from "@capstan/protocol";
import type { Amounts, Order, StoredMedia } from "./order.ts";

export interface AgentRef {
  /** The id of the provider's organization. */
  provider: string;
  agent: string;
}

/** Identifies one of an agent's slots. Each slot runs one job at a time. */
export interface SlotRef extends AgentRef {
  slot: number;
}

/**
 * Identifies a customer.
 * Keys, files and jobs hold a copy, so they still name their customer after it is deleted.
 */
export interface CustomerRef {
  id: string;
  /** The `customer_id` that the organization chose for this customer. */
  externalId: string;
}

/** Identifies the browser token that submitted a job. */
export interface TokenRef {
  id: string;
  expiresMs: number;
}

/** How an attempt's output is to be inspected, as the queue saw things when it gave the job out. */
export interface InspectionTerms {
  /** Whether an inspector is online, so that it is worth holding the output for its verdict. */
  online: boolean;
  /** Whether only a sample of this provider's outputs is inspected. */
  sampled: boolean;
  /** This is set if an inspector could replay a step. `pendingMicros` is what the provider would forfeit. */
  spotCheck?: { pendingMicros: number } | undefined;
}

/** The right of one agent's slot to run a job until a deadline. */
export interface Lease {
  round: number;
  holder: SlotRef;
  /** The price that the holder asked. The job is charged at this price. */
  ask: Price;
  grantedMs: number;
  /** The lease lapses at this time, unless its holder renews it. */
  expiresMs: number;
  /** The job must be finished by this time. Heartbeats do not extend it, so a hung runtime loses the job. */
  runByMs: number;
  /** Whether the deadline has already been extended once because the gateway was down. */
  graced: boolean;
  /**
   * Whether the holder's provider blames buyers' inputs suspiciously often. If it blames this job's input,
   * the job is tried again instead of failing.
   */
  doubted: boolean;
  /**
   * How many clips the video was cut into to fit the holder's GPU.
   * It is absent if the planned clips are used.
   */
  clips?: number | undefined;
  /** Whether the holder's offer promised a commitment to every denoising step. */
  checkable?: boolean | undefined;
  /** This is absent if there is no inspector, or if the holder is the buyer's own agent. */
  inspection?: InspectionTerms | undefined;
  /** The queues in which the holder polls, which are all told of the lease. It is absent if that is only the pool's. */
  queues?: string[] | undefined;
}

/** One agent's try at running a job. */
export interface Attempt extends AgentRef {
  round: number;
  model: string;
  outcome: Exclude<AttemptOutcome, SkippedModel["outcome"]>;
  message?: string;
  /** Whether the provider reported that the buyer's input caused the failure. */
  blamesInput?: boolean;
  clips?: Lease["clips"];
  queues?: Lease["queues"];
}

/** Records that the job moved to a fallback from a model on which no provider had started it. */
export interface SkippedModel {
  round: number;
  model: string;
  outcome: "no_provider" | "not_started";
  provider: null;
  message?: undefined;
}

export interface Output {
  items: (StoredMedia & { thumbnail: StoredMedia | null })[];
  hasAudio?: boolean;
  text?: string;
  tokens?: Tokens;
  /**
   * Set when the provider counted far more tokens than the texts hold. Reasoning that a server does not show can
   * explain an `implausible` count. Nothing explains an `impossible` one, which is over the job's own limits.
   */
  overcount?: "implausible" | "impossible";
  /** Set when the file of a text reply holds only the fields that a buyer may be sent, as one compact object. */
  isNormalized?: true;
  /** How many chunks the reply had, if it was streamed. */
  chunks?: number;
  /** The provider's commitment to its denoising steps. It is kept only if an inspector could replay one. */
  commitment?: Commitment | undefined;
  /** Set when an inspector could have looked at it, and the sample left it out. */
  uninspected?: true;
}

/** An output that is held until its inspector's verdict, or until `untilMs`. */
export interface Delivery {
  output: Output;
  deliveredMs: number;
  untilMs: number;
}

/**
 * What a pending inspection is waiting for: an inspector to decode the `output`, the provider to send the `states` of a
 * step, or an inspector to `replay` it. `turn` goes up each time the task is given to an agent.
 */
export type InspectionTask = { turn: number } & (
  | { type: "output" }
  | { type: "states"; dueMs: number }
  | { type: "replay"; partBytes: number[] }
);

export interface Inspection extends GenerationInspection {
  /** This goes up with every change, so that a copy in Postgres is never replaced by an older one. */
  revision: number;
  /** The round of the attempt whose output it is about. */
  round: number;
  model: string;
  createdMs: number;
  /** This is set exactly while the inspection is pending. */
  task?: InspectionTask | undefined;
  /** The random numbers that pick a spot check's step. */
  draws?: number[];
  inspector?: string;
  review: ReviewStatus | null;
  /** The job whose picture this one repeats. It may be another organization's, so only the operator is told. */
  earlierJobId?: string | undefined;
  hasFrames?: boolean;
}

/** Records what a provider delivered, and what it cost. */
export interface Charge {
  provider: string;
  /** What the buyer pays. It includes the operator's fee. */
  chargeMicros: number;
  feeMicros: number;
  /** What the customer is charged, if the order has a `customerPrice`. Read it with `customerChargeMicros`. */
  customerChargeMicros?: number | undefined;
  quantity: number;
  amounts: Amounts;
  tokens?: Tokens;
}

export type Ending =
  | { status: "completed"; output: Output; charge: Charge }
  | { status: "failed"; code: ErrorCode; message: string }
  /**
   * `round` identifies the lease whose holder must be told to stop. A cancelled stream has a `charge` for the
   * tokens that were already sent.
   */
  | { status: "cancelled"; round: number | null; charge?: Charge };

export type JobState =
  /**
   * `lapsed` is the lease that has just run out. Its holder can revive it until another agent claims the job.
   * `reviewMs` is when the queue is next asked whether a fallback would be quicker.
   * `queue` holds the job's ticket. If it is absent, the pool's queue does.
   */
  | {
      status: "queued";
      sinceMs: number;
      startByMs: number;
      reviewMs: number | null;
      lapsed: Lease | null;
      queue?: string;
    }
  /** The job is leased, but the agent has not yet accepted it. The buyer still sees it as queued. */
  | { status: "offered"; startByMs: number; lease: Lease }
  | { status: "running"; lease: Lease; delivery?: Delivery }
  | (Ending & { endedMs: number; expiresMs: number });

export interface Job<State extends JobState = JobState> {
  id: string;
  /** The job's position among its organization's jobs, in the order of submission. */
  seq: number;
  keyId: string;
  customer: CustomerRef | null;
  /** This is absent unless a browser token submitted the job. `keyId` is then the key that made the token. */
  token?: TokenRef;
  /** Set when the customer was prepaid at admission. Its wallet then pays for the job, whatever changes later. */
  prepaid?: true;
  /** Set for an attached stream whose client retries by itself, and may so need the stream again from its start. */
  replayable?: true;
  createdMs: number;
  /**
   * The job counts towards the limit windows that contain this time. It is the time of the job's admission,
   * or of its last move to a fallback.
   */
  countedMs: number;
  startedMs: number | null;
  order: Order;
  /**
   * The round goes up each time the job is queued.
   * Tickets and leases carry it, so that stale ones are recognised.
   */
  round: number;
  state: State;
  attempts: (Attempt | SkippedModel)[];
  /** How many times a provider has handed the job back without it counting as an attempt. */
  releases: number;
  /**
   * The last result that a provider sent.
   * It is kept until the next claim, so that a repeat gets the same answer.
   */
  lastResult: { round: number; outcome: "completed" | "failed" | "released" | "invalid_output" } | null;
  /**
   * Whether the job's prompt and media have been erased.
   * The rest is kept until it expires, to answer late calls.
   */
  deleted: boolean;
  /** Set when the job was let go near or after the end of its retention. It counts as kept until it expires. */
  overstays?: true;
  /** The operator's reason for taking the job down. It is null if the job was not taken down. */
  takedown: string | null;
  /** The buyer's complaint about the output, if there is one. */
  report: Generation["report"];
  /** This is absent until the job's first inspection. */
  inspections?: Inspection[];
  /** The R2 object that holds an ended job's work and reply, which its row then lacks. It is a `MovedText`. */
  movedText?: Pick<StoredMedia, "key" | "sizeBytes"> | undefined;
}

/** The text that is moved out of an ended job's row. */
export interface MovedText {
  work: Order["work"];
  text?: string | undefined;
}

/** A job that is known to have one of the given statuses. */
export type JobIn<Status extends JobState["status"]> = Job<Extract<JobState, { status: Status }>>;
export type EndedJob = JobIn<Ending["status"]>;

export const isIn = <Status extends JobState["status"]>(
  job: Job,
  ...statuses: Status[]
): job is JobIn<Status> => statuses.some((status) => status === job.state.status);

export const isEnded = (job: Job): job is EndedJob => isIn(job, "completed", "failed", "cancelled");

export const publicStatus = ({ state }: Job): GenerationStatus =>
  state.status === "offered" ? "queued" : state.status;

export const findCharge = (job: Job): Charge | undefined =>
  isIn(job, "completed", "cancelled") ? job.state.charge : undefined;

export const findLease = (job: Job): Lease | undefined =>
  isIn(job, "offered", "running") ? job.state.lease : undefined;

export const findDelivery = (job: Job): Delivery | undefined =>
  isIn(job, "running") ? job.state.delivery : undefined;

/** Returns the output of a completed job, or the one that a running job holds for inspection. */
export const findOutput = (job: Job): Output | undefined =>
  isIn(job, "completed") ? job.state.output : findDelivery(job)?.output;

export const totalBytes = (objects: ({ sizeBytes: number } | null | undefined)[]): number =>
  objects.reduce((total, object) => total + (object?.sizeBytes ?? 0), 0);

/** Lists a job's inputs, outputs and moved text in R2. */
export function listStoredObjects(job: Job): Pick<StoredMedia, "key" | "sizeBytes">[] {
  if (job.deleted) return [];
  const outputs = isIn(job, "completed")
    ? job.state.output.items.flatMap((item) => [item, item.thumbnail])
    : [];
  return [...job.order.files, ...outputs, job.movedText].flatMap((object) => object ?? []);
}

/** Returns how much a job counts towards its organization's storage quota. */
export const storedBytes = (job: Job): number => totalBytes(listStoredObjects(job));

/** Whether a job is kept past the retention, or will be if it completes. */
export const isKept = (job: Job): boolean =>
  job.order.keep !== undefined && !job.deleted && !isIn(job, "failed", "cancelled");

/** Returns when a job and its media are erased. It is undefined while the job is under way or kept. */
export const findExpiryMs = (job: Job): number | undefined =>
  isEnded(job) && !isKept(job) ? job.state.expiresMs : undefined;

export const hasExpired = (job: Job, nowMs: number): boolean => (findExpiryMs(job) ?? Infinity) <= nowMs;

/** Returns a job with its work, and its reply if it has one, replaced. */
export function withText(job: Job, { work, text }: MovedText): Job {
  const state = isIn(job, "completed") ? { ...job.state, output: { ...job.state.output, text } } : job.state;
  return { ...job, order: { ...job.order, work }, state };
}

/** Returns the time at which the job will next change if nobody acts on it. */
export function nextDeadlineMs(job: Job): number {
  const { state, inspections = [] } = job;
  switch (state.status) {
    case "queued":
      return Math.min(state.startByMs, state.reviewMs ?? Infinity);
    case "offered":
      return Math.min(state.lease.expiresMs, state.lease.runByMs);
    case "running":
      return state.delivery?.untilMs ?? Math.min(state.lease.expiresMs, state.lease.runByMs);
    default:
      return Math.min(
        findExpiryMs(job) ?? Infinity,
        ...inspections.map(({ task }) => (task?.type === "states" ? task.dueMs : Infinity)),
      );
  }
}

export const attemptsOn = ({ attempts }: Pick<Job, "attempts">, model: string): Attempt[] =>
  attempts.filter((attempt) => attempt.provider !== null).filter((attempt) => attempt.model === model);
