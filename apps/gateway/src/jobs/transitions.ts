import { inUsd } from "@capstan/catalog";
import { type Fault, formatPrice, LIMITS, type Tokens, type Unit, type Work } from "@capstan/protocol";
import { computeCharge } from "./charge.ts";
import { drawSpotCheck, expireSpotChecks, skipInspections } from "./inspection.ts";
import {
  type Attempt,
  attemptsOn,
  type Ending,
  findDelivery,
  findLease,
  isEnded,
  isIn,
  type Job,
  type JobIn,
  type Lease,
  nextDeadlineMs,
  type Output,
  type SkippedModel,
} from "./job.ts";
import { type Order, type Quote, switchModel } from "./order.ts";
import { hasHadTime } from "./time-allowed.ts";

/**
 * An agent must accept a new lease within this time,
 * because the gateway cannot detect a dropped long poll.
 */
export const ACCEPT_WINDOW_MS = 3000;
/** A deadline noticed later than this passed while the gateway was down, and is not the provider's fault. */
const OUTAGE_MS = 2000;
/** An attempt may run for this long, plus `RUN_PER_UNIT_MS` for each unit ordered. */
const RUN_BASE_MS = 10 * 60_000;
/** The allowed time for text comes to two tokens a second. */
const RUN_PER_UNIT_MS: Record<Unit, number> = {
  second_720p: 4 * 60_000,
  image: 2 * 60_000,
  million_tokens: 500e6,
};
/** After this many releases, each one counts as an attempt, so that a job cannot be handed back for ever. */
const FREE_RELEASES = 5;

/** Everything that a transition depends on, besides the job. */
export interface TransitionContext {
  /** The buyer's organization. */
  organizationId: string;
  nowMs: number;
  settings: { feeShare: number; leaseMs: number; retentionMs: number; inspectionSampleShare: number };
  /** Returns a number from 0 up to 1 that no provider can predict. */
  random(): number;
  /** Names the queue in which a job on this model waits. */
  queueMap: { findQueue(model: Pick<Quote, "model" | "pool">): string };
  /** Whether the job's policies and limits allow it on another of its models. */
  mayMove(job: Job, quote: Quote): boolean;
  /** The tokens of a streamed reply that the buyer has already been sent. It is undefined if there are none. */
  sentTokens(job: Job): Tokens | undefined;
}

export const isOutage = (deadlineMs: number, noticedMs: number): boolean =>
  noticedMs - deadlineMs > OUTAGE_MS;

function end(job: Job, ending: Ending, { nowMs, settings }: TransitionContext): Job {
  const state = { ...ending, endedMs: nowMs, expiresMs: nowMs + settings.retentionMs };
  return { ...job, order: { ...job.order, fallbacks: [] }, state };
}

export function queuedState(
  order: Order,
  startByMs: number,
  { nowMs, queueMap }: TransitionContext,
): JobIn<"queued">["state"] {
  const queue = queueMap.findQueue(order);
  const reviewMs = order.fallbacks.length > 0 ? nowMs + order.fallbackAfterMs : null;
  return {
    status: "queued",
    sinceMs: nowMs,
    startByMs,
    reviewMs,
    lapsed: null,
    ...(queue !== order.pool && { queue }),
  };
}

function requeue(job: Job, startByMs: number, lapsed: Lease | null, context: TransitionContext): Job {
  return { ...job, round: job.round + 1, state: { ...queuedState(job.order, startByMs, context), lapsed } };
}

/**
 * Moves a waiting job to its first fallback that is in `models` and that its policies and limits allow.
 * Returns `job` itself if there is none.
 */
export function moveToFallback(
  job: JobIn<"queued">,
  models: string[],
  outcome: SkippedModel["outcome"],
  context: TransitionContext,
): Job {
  const { order, round } = job;
  const next = order.fallbacks.find((quote) => models.includes(quote.model) && context.mayMove(job, quote));
  if (!next) return job;
  // A job may come back to a model, so each reason for leaving that model is listed only once.
  const earlier = job.attempts.filter(
    (attempt) => attempt.model !== order.model || attempt.outcome !== outcome,
  );
  const attempts = [...earlier, { round, model: order.model, outcome, provider: null }];
  return requeue(
    { ...job, attempts, order: switchModel(order, next), countedMs: context.nowMs },
    job.state.startByMs,
    null,
    context,
  );
}

/**
 * Moves a job off a model whose attempts are used up, and never back.
 * Returns undefined if no fallback is allowed.
 */
function giveUpModel(job: Job, context: TransitionContext): Job | undefined {
  const next = job.order.fallbacks.find((quote) => context.mayMove(job, quote));
  if (!next) return undefined;
  const order = { ...job.order, ...next, fallbacks: job.order.fallbacks.filter((quote) => quote !== next) };
  return requeue(
    { ...job, order, countedMs: context.nowMs },
    context.nowMs + order.startWithinMs,
    null,
    context,
  );
}

const withoutAttempt = (job: Job, lease: Lease) =>
  job.attempts.filter((attempt) => attempt.round !== lease.round);

type AttemptResult = Pick<Attempt, "outcome" | "message" | "blamesInput">;

function withAttempt<SomeJob extends Job>(job: SomeJob, lease: Lease, result: AttemptResult): SomeJob {
  const { provider, agent } = lease.holder;
  const attempt: Attempt = {
    round: lease.round,
    provider,
    agent,
    model: job.order.model,
    clips: lease.clips,
    queues: lease.queues,
    ...result,
  };
  return { ...job, attempts: [...withoutAttempt(job, lease), attempt] };
}

/** Counts a failed attempt, then queues the job again if it has attempts or fallbacks left. */
function retry(job: JobIn<"running">, result: AttemptResult, context: TransitionContext): Job {
  const { lease } = job.state;
  const { outcome, message } = result;
  const counted = withAttempt(job, lease, result);
  const code = outcome === "lapsed" || outcome === "timed_out" ? "provider_timeout" : "provider_unavailable";
  // Once part of a reply has been sent there is no retry, because another provider could not continue it.
  if (context.sentTokens(job))
    return end(
      counted,
      { status: "failed", code, message: `The reply broke off, and nothing was charged. ${message}` },
      context,
    );
  if (attemptsOn(counted, job.order.model).length < LIMITS.attempts) {
    return requeue(
      counted,
      context.nowMs + job.order.startWithinMs,
      outcome === "lapsed" ? lease : null,
      context,
    );
  }
  const summary = `All ${LIMITS.attempts} attempts failed, and nothing was charged. The last: ${message}`;
  return giveUpModel(counted, context) ?? end(counted, { status: "failed", code, message: summary }, context);
}

const withResult = (job: Job, { round }: Lease, outcome: NonNullable<Job["lastResult"]>["outcome"]): Job => ({
  ...job,
  lastResult: { round, outcome },
});

/** Leases a queued job to an agent's slot. The agent must accept it within `ACCEPT_WINDOW_MS`. */
export function offer(
  job: JobIn<"queued">,
  terms: Pick<Lease, "holder" | "ask" | "doubted" | "clips" | "checkable" | "inspection" | "queues">,
  { nowMs }: TransitionContext,
): JobIn<"offered"> {
  const lease: Lease = {
    round: job.round,
    ...terms,
    grantedMs: nowMs,
    expiresMs: nowMs + ACCEPT_WINDOW_MS,
    runByMs: nowMs + RUN_BASE_MS + Math.ceil(RUN_PER_UNIT_MS[job.order.unit] * job.order.quantity),
    graced: false,
  };
  return { ...job, lastResult: null, state: { status: "offered", startByMs: job.state.startByMs, lease } };
}

/** Takes back an offer that never reached its holder. */
export const retract = (job: JobIn<"offered">, context: TransitionContext): Job =>
  requeue(job, job.state.startByMs, null, context);

/**
 * Applies a call from the holder of the lease of `round`. The call accepts an offer, renews a running lease,
 * or revives a lapsed one. Returns undefined if that lease is stale, and `job` itself if there is nothing to
 * write.
 */
export function renewLease(
  job: Job,
  round: number,
  { nowMs, settings }: TransitionContext,
): JobIn<"running"> | undefined {
  const lease = isIn(job, "queued") ? job.state.lapsed : findLease(job);
  if (lease?.round !== round) return undefined;
  const running = isIn(job, "running");
  // The holder of a job whose output has been delivered has nothing left to do, so its lease cannot lapse.
  if (running && findDelivery(job)) return job;
  if (running && !lease.graced && lease.expiresMs - nowMs > settings.leaseMs / 2) return job;

  const expiresMs = nowMs + settings.leaseMs;
  const runByMs = running ? lease.runByMs : Math.max(lease.runByMs, expiresMs);
  const state = { status: "running", lease: { ...lease, expiresMs, runByMs, graced: false } } as const;
  return withAttempt({ ...job, startedMs: job.startedMs ?? nowMs, state }, lease, { outcome: "running" });
}

/** Applies the job's next deadline. Returns `job` itself if that deadline has not passed. */
export function afterDeadline(job: Job, context: TransitionContext): Job {
  if (nextDeadlineMs(job) > context.nowMs) return job;
  if (isIn(job, "queued")) {
    const state = { ...job.state, reviewMs: context.nowMs + job.order.fallbackAfterMs };
    return job.state.startByMs <= context.nowMs ? expire(job, context) : { ...job, state };
  }
  // An offer that nobody accepted costs no attempt, and the job keeps its place.
  if (isIn(job, "offered")) return requeue(job, job.state.startByMs, job.state.lease, context);
  if (!isIn(job, "running")) return expireSpotChecks(job, context.nowMs);
  // If no verdict has come in time, the buyer gets the output, and its inspection stays pending.
  const { delivery } = job.state;
  return delivery ? complete(job, delivery.output, context) : afterLapse(job, context);
}

function expire(job: Job, context: TransitionContext): Job {
  const { model, ceiling, customerPrice, unit, startWithinMs } = job.order;
  // The message is stored, and a customer with prices of its own may read it.
  const terms = customerPrice ? "" : ` at up to ${formatPrice(inUsd(ceiling, unit))} a unit`;
  const message =
    `No provider took this job within ${startWithinMs / 1000} s${terms}, ` +
    `and nothing was charged. GET /v1/models/${model} shows who is online and what they ask.`;
  return end(job, { status: "failed", code: "provider_unavailable", message }, context);
}

/**
 * Retries a job whose lease has run out.
 * If the gateway was down at the deadline, the lease is first extended once.
 */
function afterLapse(job: JobIn<"running">, context: TransitionContext): Job {
  const { lease } = job.state;
  if (isOutage(nextDeadlineMs(job), context.nowMs) && !lease.graced) {
    const expiresMs = context.nowMs + context.settings.leaseMs / 2;
    const runByMs = lease.runByMs + (expiresMs - nextDeadlineMs(job));
    return { ...job, state: { status: "running", lease: { ...lease, expiresMs, runByMs, graced: true } } };
  }
  if (lease.runByMs <= lease.expiresMs)
    return retry(job, { outcome: "timed_out", message: "The provider ran out of time." }, context);
  return retry(job, { outcome: "lapsed", message: "The provider stopped responding." }, context);
}

export function complete(job: JobIn<"running">, output: Output, context: TransitionContext): Job {
  const { lease } = job.state;
  const ending = { status: "completed", output, charge: computeCharge(job, output.tokens, context) } as const;
  const ended = end(withAttempt(job, lease, { outcome: "completed" }), ending, context);
  return withResult(
    isIn(ended, "completed") ? drawSpotCheck(ended, lease, context) : ended,
    lease,
    "completed",
  );
}

/** Fails the attempt because its output did not pass the gateway's check, or an inspector's. */
export function reject(job: JobIn<"running">, problem: string, context: TransitionContext): Job {
  return withResult(
    retry(job, { outcome: "invalid_output", message: problem }, context),
    job.state.lease,
    "invalid_output",
  );
}

/**
 * Applies a failure that the provider reported. A failure that blames the input ends the job, unless the
 * lease is `doubted` and no earlier attempt blamed the input. Any other failure is retried.
 */
export function fail(job: JobIn<"running">, fault: Fault, message: string, context: TransitionContext): Job {
  const { lease } = job.state;
  const result = { outcome: "failed", message, blamesInput: fault === "input" } as const;
  const isSecondOpinion = attemptsOn(job, job.order.model).some(({ blamesInput }) => blamesInput);
  const failed =
    result.blamesInput && (!lease.doubted || isSecondOpinion)
      ? end(withAttempt(job, lease, result), { status: "failed", code: "invalid_input", message }, context)
      : retry(job, result, context);
  return withResult(failed, lease, "failed");
}

/**
 * Queues a job that its provider has handed back. This counts as a failed attempt only after `FREE_RELEASES`,
 * or if part of the reply has been sent.
 */
export function release(job: JobIn<"running">, context: TransitionContext): Job {
  const { lease } = job.state;
  const handedBack = { ...job, attempts: withoutAttempt(job, lease), releases: job.releases + 1 };
  const released =
    job.releases < FREE_RELEASES && !context.sentTokens(job)
      ? requeue(handedBack, context.nowMs + job.order.startWithinMs, null, context)
      : retry(job, { outcome: "failed", message: "The provider handed the job back." }, context);
  return withResult(released, lease, "released");
}

/** Cancels a job. Returns `job` itself if it has already ended. */
export function cancel(job: Job, context: TransitionContext): Job {
  if (isEnded(job)) return job;
  const lease = isIn(job, "queued") ? job.state.lapsed : findLease(job);
  const ending = { status: "cancelled", round: lease?.round ?? null } as const;
  if (!isIn(job, "running")) return end(job, ending, context);
  const tokens = context.sentTokens(job);
  const charge = tokens && computeCharge(job, tokens, context);
  const stopped = withAttempt(skipInspections(job), job.state.lease, { outcome: "cancelled" });
  return end(stopped, { ...ending, charge }, context);
}

/** Fails the attempt at a stream that has sent no token in its time. */
export const missFirstToken = (job: JobIn<"running">, context: TransitionContext): Job =>
  retry(job, { outcome: "timed_out", message: "The provider sent no token in time." }, context);

/**
 * Ends a job whose request can stay open no longer. It is the provider's fault only if the provider had the time.
 * Otherwise the job is cancelled, so that a buyer cannot have unpaid work done without limit by asking for too much.
 */
export function timeOut(job: Job, message: string, context: TransitionContext): Job {
  if (!isIn(job, "running")) return cancel(job, context);
  const { lease, delivery } = job.state;
  // As when no verdict comes in time, the buyer gets the output, and its inspection stays pending.
  if (delivery) return complete(job, delivery.output, context);
  const ending = { status: "failed", code: "provider_timeout", message } as const;
  if (hasHadTime(job, context.nowMs)) {
    const result = { outcome: "timed_out", message: "The provider sent no result in time." } as const;
    return end(withAttempt(job, lease, result), ending, context);
  }
  const lostTimeToOthers = withoutAttempt(job, lease).some(
    ({ outcome }) => outcome === "timed_out" || outcome === "lapsed",
  );
  return lostTimeToOthers
    ? end(withAttempt(job, lease, { outcome: "cancelled" }), ending, context)
    : cancel(job, context);
}

/** Records that the operator took a job down, and cancels it if it has not ended. Nothing is refunded. */
export const takeDown = (job: Job, reason: string, context: TransitionContext): Job => ({
  ...cancel(job, context),
  takedown: reason,
});

function redactState(job: Job): Job["state"] {
  if (isIn(job, "failed")) return { ...job.state, message: "" };
  return isIn(job, "completed")
    ? { ...job.state, output: { ...job.state.output, text: undefined } }
    : job.state;
}

/** Drops everything that the buyer wrote, or that a provider could have quoted. */
export const redact = (job: Job, redactedWork: Work): Job => ({
  ...skipInspections(job),
  deleted: true,
  movedText: undefined,
  order: { ...job.order, work: redactedWork, files: [], metadata: {} },
  attempts: job.attempts.map((attempt) => ({ ...attempt, message: undefined })),
  state: redactState(job),
});
