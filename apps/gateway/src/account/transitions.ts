import { inUsd } from "@capstan/catalog";
import { type Fault, formatPrice, LIMITS, type Unit, type Work } from "@capstan/protocol";
import { countedTokens } from "../text/tally.ts";
import { chargeFor } from "./charge.ts";
import {
  type Attempt,
  attemptsOn,
  dueMs,
  type Ending,
  isEnded,
  isIn,
  type Job,
  type JobIn,
  type Lease,
  leaseOf,
  type Order,
  type Output,
  type PassedOver,
  switchedTo,
} from "./job.ts";
import type { Scope } from "./scope.ts";

/** A dropped long poll cannot be detected, so a new lease must be accepted this soon. */
export const ACCEPT_WINDOW_MS = 3000;
/** A deadline noticed later than this passed while the gateway was down, and is not the provider's fault. */
const OUTAGE_MS = 2000;
const RUN_BASE_MS = 10 * 60_000;
/** For text that is two tokens a second. */
const RUN_PER_UNIT_MS: Record<Unit, number> = {
  second_720p: 4 * 60_000,
  image: 2 * 60_000,
  million_tokens: 500e6,
};
/** Further releases count as attempts, so that a job cannot be handed back for ever. */
const FREE_RELEASES = 5;

/** The time, and what else rules depend on. */
export type Moment = Pick<Scope, "organizationId" | "nowMs" | "settings" | "mayMove" | "relays">;

export const isOutage = (deadlineMs: number, noticedMs: number): boolean =>
  noticedMs - deadlineMs > OUTAGE_MS;

function end(job: Job, ending: Ending, { nowMs, settings }: Moment): Job {
  const state = { ...ending, endedMs: nowMs, expiresMs: nowMs + settings.retentionMs };
  return { ...job, order: { ...job.order, fallbacks: [] }, state };
}

export function waiting(order: Order, startByMs: number, { nowMs }: Moment): JobIn<"queued">["state"] {
  const reviewMs = order.fallbacks.length > 0 ? nowMs + order.fallbackAfterMs : null;
  return { status: "queued", sinceMs: nowMs, startByMs, reviewMs, lapsed: null };
}

function requeue(job: Job, startByMs: number, lapsed: Lease | null, at: Moment): Job {
  return { ...job, round: job.round + 1, state: { ...waiting(job.order, startByMs, at), lapsed } };
}

/** Moves a waiting job to the first of `models` that its key may use now. Returns `job` itself if there is none. */
export function moveOn(
  job: JobIn<"queued">,
  models: string[],
  outcome: PassedOver["outcome"],
  at: Moment,
): Job {
  const { order, round } = job;
  const next = order.fallbacks.find((quote) => models.includes(quote.model) && at.mayMove(job, quote));
  if (!next) return job;
  // A job may come back to a model. Each reason for leaving it is listed once.
  const earlier = job.attempts.filter(
    (attempt) => attempt.model !== order.model || attempt.outcome !== outcome,
  );
  const attempts = [...earlier, { round, model: order.model, outcome, provider: null }];
  return requeue(
    { ...job, attempts, order: switchedTo(order, next), countedMs: at.nowMs },
    job.state.startByMs,
    null,
    at,
  );
}

/** Leaves a model whose attempts are used up, for good. */
function giveUpModel(job: Job, at: Moment): Job | undefined {
  const next = job.order.fallbacks.find((quote) => at.mayMove(job, quote));
  if (!next) return undefined;
  const order = { ...job.order, ...next, fallbacks: job.order.fallbacks.filter((quote) => quote !== next) };
  return requeue({ ...job, order, countedMs: at.nowMs }, at.nowMs + order.startWithinMs, null, at);
}

const withoutAttempt = (job: Job, lease: Lease) =>
  job.attempts.filter((attempt) => attempt.round !== lease.round);

type Ruling = Pick<Attempt, "outcome" | "message" | "blamesInput">;

function withAttempt<Some extends Job>(job: Some, lease: Lease, ruling: Ruling): Some {
  const { provider, agent } = lease.holder;
  const attempt: Attempt = {
    round: lease.round,
    provider,
    agent,
    model: job.order.model,
    clips: lease.clips,
    ...ruling,
  };
  return { ...job, attempts: [...withoutAttempt(job, lease), attempt] };
}

/** Counts a failed attempt, then queues the job again if it has attempts or fallbacks left. */
function retry(job: JobIn<"running">, ruling: Ruling, at: Moment): Job {
  const { lease } = job.state;
  const { outcome, message } = ruling;
  const counted = withAttempt(job, lease, ruling);
  const code = outcome === "lapsed" || outcome === "timed_out" ? "provider_timeout" : "provider_unavailable";
  // Another provider could not go on from where this one stopped.
  if (at.relays.sentOf(job))
    return end(
      counted,
      { status: "failed", code, message: `The reply broke off, and nothing was charged. ${message}` },
      at,
    );
  if (attemptsOn(counted, job.order.model).length < LIMITS.attempts) {
    return requeue(counted, at.nowMs + job.order.startWithinMs, outcome === "lapsed" ? lease : null, at);
  }
  const summary = `All ${LIMITS.attempts} attempts failed, and nothing was charged. The last: ${message}`;
  return giveUpModel(counted, at) ?? end(counted, { status: "failed", code, message: summary }, at);
}

const withResult = (job: Job, { round }: Lease, outcome: NonNullable<Job["lastResult"]>["outcome"]): Job => ({
  ...job,
  lastResult: { round, outcome },
});

export function offer(
  job: JobIn<"queued">,
  { holder, ask, doubted, clips }: Pick<Lease, "holder" | "ask" | "doubted" | "clips">,
  { nowMs }: Moment,
): JobIn<"offered"> {
  const lease: Lease = {
    round: job.round,
    holder,
    ask,
    grantedMs: nowMs,
    expiresMs: nowMs + ACCEPT_WINDOW_MS,
    runByMs: nowMs + RUN_BASE_MS + Math.ceil(RUN_PER_UNIT_MS[job.order.unit] * job.order.quantity),
    graced: false,
    doubted,
    clips,
  };
  return { ...job, lastResult: null, state: { status: "offered", startByMs: job.state.startByMs, lease } };
}

/** Takes back an offer that never reached its holder. */
export const retract = (job: JobIn<"offered">, at: Moment): Job =>
  requeue(job, job.state.startByMs, null, at);

/**
 * What hearing from the holder of `round` means: it accepts an offer, renews a lease or revives a lapsed one.
 * Undefined when that attempt is stale. Returns `job` itself when there is nothing to write.
 */
export function heardFrom(
  job: Job,
  round: number,
  { nowMs, settings }: Moment,
): JobIn<"running"> | undefined {
  const lease = isIn(job, "queued") ? job.state.lapsed : leaseOf(job);
  if (lease?.round !== round) return undefined;
  const running = isIn(job, "running");
  if (running && !lease.graced && lease.expiresMs - nowMs > settings.leaseMs / 2) return job;

  const expiresMs = nowMs + settings.leaseMs;
  const runByMs = running ? lease.runByMs : Math.max(lease.runByMs, expiresMs);
  const state = { status: "running", lease: { ...lease, expiresMs, runByMs, graced: false } } as const;
  return withAttempt({ ...job, startedMs: job.startedMs ?? nowMs, state }, lease, { outcome: "running" });
}

/** What the passing of a job's deadline means for it. Returns `job` itself when none has passed. */
export function afterDeadline(job: Job, at: Moment): Job {
  if (dueMs(job) > at.nowMs) return job;
  if (isIn(job, "queued")) {
    const state = { ...job.state, reviewMs: at.nowMs + job.order.fallbackAfterMs };
    return job.state.startByMs <= at.nowMs ? expire(job, at) : { ...job, state };
  }
  // An offer that nobody accepted costs no attempt, and the job keeps its place.
  if (isIn(job, "offered")) return requeue(job, job.state.startByMs, job.state.lease, at);
  return isIn(job, "running") ? afterLapse(job, at) : job;
}

function expire(job: Job, at: Moment): Job {
  const { model, ceiling, unit, startWithinMs } = job.order;
  const message =
    `No provider took this job within ${startWithinMs / 1000} s at up to ${formatPrice(inUsd(ceiling, unit))} a unit, ` +
    `and nothing was charged. GET /v1/models/${model} shows who is online and what they ask.`;
  return end(job, { status: "failed", code: "provider_unavailable", message }, at);
}

function afterLapse(job: JobIn<"running">, at: Moment): Job {
  const { lease } = job.state;
  if (isOutage(dueMs(job), at.nowMs) && !lease.graced) {
    const expiresMs = at.nowMs + at.settings.leaseMs / 2;
    const runByMs = lease.runByMs + (expiresMs - dueMs(job));
    return { ...job, state: { status: "running", lease: { ...lease, expiresMs, runByMs, graced: true } } };
  }
  if (lease.runByMs <= lease.expiresMs)
    return retry(job, { outcome: "timed_out", message: "The provider ran out of time." }, at);
  return retry(job, { outcome: "lapsed", message: "The provider stopped responding." }, at);
}

export function complete(job: JobIn<"running">, output: Output, at: Moment): Job {
  const { lease } = job.state;
  const ending = { status: "completed", output, charge: chargeFor(job, output.tokens, at) } as const;
  return withResult(end(withAttempt(job, lease, { outcome: "completed" }), ending, at), lease, "completed");
}

export function reject(job: JobIn<"running">, problem: string, at: Moment): Job {
  return withResult(
    retry(job, { outcome: "invalid_output", message: problem }, at),
    job.state.lease,
    "invalid_output",
  );
}

/** A fault of the input ends the job, unless it is a doubted provider that says so first. */
export function fail(job: JobIn<"running">, fault: Fault, message: string, at: Moment): Job {
  const { lease } = job.state;
  const ruling = { outcome: "failed", message, blamesInput: fault === "input" } as const;
  const isSecondOpinion = attemptsOn(job, job.order.model).some(({ blamesInput }) => blamesInput);
  const failed =
    ruling.blamesInput && (!lease.doubted || isSecondOpinion)
      ? end(withAttempt(job, lease, ruling), { status: "failed", code: "invalid_input", message }, at)
      : retry(job, ruling, at);
  return withResult(failed, lease, "failed");
}

/** The provider hands the job back, which costs no attempt. */
export function release(job: JobIn<"running">, at: Moment): Job {
  const { lease } = job.state;
  const handedBack = { ...job, attempts: withoutAttempt(job, lease), releases: job.releases + 1 };
  const released =
    job.releases < FREE_RELEASES && !at.relays.sentOf(job)
      ? requeue(handedBack, at.nowMs + job.order.startWithinMs, null, at)
      : retry(job, { outcome: "failed", message: "The provider handed the job back." }, at);
  return withResult(released, lease, "released");
}

/** Returns an ended job itself. */
export function cancel(job: Job, at: Moment): Job {
  if (isEnded(job)) return job;
  const lease = isIn(job, "queued") ? job.state.lapsed : leaseOf(job);
  const ending = { status: "cancelled", round: lease?.round ?? null } as const;
  if (!isIn(job, "running")) return end(job, ending, at);
  const [{ work }, sent] = [job.order, at.relays.sentOf(job)];
  const charge =
    sent && work.kind === "text" ? chargeFor(job, countedTokens(work.plan, sent), at) : undefined;
  return end(withAttempt(job, job.state.lease, { outcome: "cancelled" }), { ...ending, charge }, at);
}

/** A job under way is cancelled. What has been delivered stays charged. */
export const takeDown = (job: Job, reason: string, at: Moment): Job => ({
  ...cancel(job, at),
  takedown: reason,
});

function blanked(work: Work): Work {
  if (work.kind === "text") return { ...work, input: {} };
  if (work.kind === "image") return { ...work, input: { ...work.input, prompt: "" } };
  return { ...work, input: { ...work.input, prompt: "", negative_prompt: undefined, segments: undefined } };
}

function blankedState(job: Job): Job["state"] {
  if (isIn(job, "failed")) return { ...job.state, message: "" };
  return isIn(job, "completed")
    ? { ...job.state, output: { ...job.state.output, text: undefined } }
    : job.state;
}

/** Drops everything that the buyer wrote, or that a provider could have quoted. */
export const redact = (job: Job): Job => ({
  ...job,
  deleted: true,
  order: { ...job.order, work: blanked(job.order.work), files: [], metadata: {} },
  attempts: job.attempts.map((attempt) => ({ ...attempt, message: undefined })),
  state: blankedState(job),
});
