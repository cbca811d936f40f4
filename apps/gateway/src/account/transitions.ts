import { costMicros } from "@capstan/catalog";
import { type AttemptOutcome, type Fault, formatUsd, LIMITS, scaleMicros, toUsd } from "@capstan/protocol";
import type { SlotRef } from "../queue/ticket.ts";
import {
  dueMs,
  type Ending,
  isEnded,
  isIn,
  type Job,
  type JobIn,
  type Lease,
  leaseOf,
  type Output,
} from "./job.ts";
import type { Scope } from "./scope.ts";

/** A dropped long poll cannot be detected, so a new lease must be accepted this soon. */
export const ACCEPT_WINDOW_MS = 3000;
/** A deadline noticed later than this passed while the gateway was down, and is not the provider's fault. */
const OUTAGE_MS = 2000;
const RUN_BASE_MS = 10 * 60_000;
const RUN_PER_UNIT_MS = 4 * 60_000;
/** Further releases count as attempts, so that a job cannot be handed back for ever. */
const FREE_RELEASES = 5;

/** The time, and the settings that rules depend on. */
export type Moment = Pick<Scope, "nowMs" | "settings">;

function end(job: Job, ending: Ending, { nowMs, settings }: Moment): Job {
  return { ...job, state: { ...ending, endedMs: nowMs, expiresMs: nowMs + settings.retentionMs } };
}

function requeue(job: Job, startByMs: number, lapsed: Lease | null, { nowMs }: Moment): Job {
  return { ...job, round: job.round + 1, state: { status: "queued", sinceMs: nowMs, startByMs, lapsed } };
}

const withoutAttempt = (job: Job, lease: Lease) =>
  job.attempts.filter((attempt) => attempt.round !== lease.round);

function withAttempt<Some extends Job>(
  job: Some,
  lease: Lease,
  outcome: AttemptOutcome,
  message?: string,
): Some {
  const { provider, agent } = lease.holder;
  return {
    ...job,
    attempts: [...withoutAttempt(job, lease), { round: lease.round, provider, agent, outcome, message }],
  };
}

/** Counts a failed attempt, then queues the job again if it has attempts left. */
function retry(job: JobIn<"running">, outcome: AttemptOutcome, message: string, at: Moment): Job {
  const { lease } = job.state;
  const counted = withAttempt(job, lease, outcome, message);
  if (counted.attempts.length < LIMITS.attempts) {
    return requeue(counted, at.nowMs + job.order.startWithinMs, outcome === "lapsed" ? lease : null, at);
  }
  const code = outcome === "lapsed" || outcome === "timed_out" ? "provider_timeout" : "provider_unavailable";
  const summary = `All ${LIMITS.attempts} attempts failed, and nothing was charged. The last: ${message}`;
  return end(counted, { status: "failed", code, message: summary }, at);
}

const withResult = (job: Job, { round }: Lease, outcome: NonNullable<Job["lastResult"]>["outcome"]): Job => ({
  ...job,
  lastResult: { round, outcome },
});

export function offer(
  job: JobIn<"queued">,
  holder: SlotRef,
  askMicros: number,
  { nowMs }: Moment,
): JobIn<"offered"> {
  const lease: Lease = {
    round: job.round,
    holder,
    askMicros,
    grantedMs: nowMs,
    expiresMs: nowMs + ACCEPT_WINDOW_MS,
    runByMs: nowMs + RUN_BASE_MS + Math.ceil(RUN_PER_UNIT_MS * job.order.quantity),
    graced: false,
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
  return withAttempt({ ...job, startedMs: job.startedMs ?? nowMs, state }, lease, "running");
}

/** What the passing of a job's deadline means for it. Returns `job` itself when none has passed. */
export function afterDeadline(job: Job, at: Moment): Job {
  if (dueMs(job) > at.nowMs) return job;
  if (isIn(job, "queued")) return expire(job, at);
  // An offer that nobody accepted costs no attempt, and the job keeps its place.
  if (isIn(job, "offered")) return requeue(job, job.state.startByMs, job.state.lease, at);
  return isIn(job, "running") ? afterLapse(job, at) : job;
}

function expire(job: Job, at: Moment): Job {
  const { model, ceilingMicros, startWithinMs } = job.order;
  const message =
    `No provider took this job within ${startWithinMs / 1000} s at up to ${formatUsd(toUsd(ceilingMicros))} a unit, ` +
    `and nothing was charged. GET /v1/models/${model} shows who is online and what they ask.`;
  return end(job, { status: "failed", code: "provider_unavailable", message }, at);
}

function afterLapse(job: JobIn<"running">, at: Moment): Job {
  const { lease } = job.state;
  if (at.nowMs - dueMs(job) > OUTAGE_MS && !lease.graced) {
    const expiresMs = at.nowMs + at.settings.leaseMs / 2;
    const runByMs = lease.runByMs + (expiresMs - dueMs(job));
    return { ...job, state: { status: "running", lease: { ...lease, expiresMs, runByMs, graced: true } } };
  }
  if (lease.runByMs <= lease.expiresMs) return retry(job, "timed_out", "The provider ran out of time.", at);
  return retry(job, "lapsed", "The provider stopped responding.", at);
}

/** A job run on its buyer's own agent is free. */
export function complete(job: JobIn<"running">, output: Output, buyer: string, at: Moment): Job {
  const { lease } = job.state;
  const { provider } = lease.holder;
  const chargeMicros = provider === buyer ? 0 : costMicros(lease.askMicros, job.order.quantity);
  const feeMicros = scaleMicros(chargeMicros, at.settings.feeShare);
  const ending = { status: "completed", output, provider, chargeMicros, feeMicros } as const;
  return withResult(end(withAttempt(job, lease, "completed"), ending, at), lease, "completed");
}

export function reject(job: JobIn<"running">, problem: string, at: Moment): Job {
  return withResult(retry(job, "invalid_output", problem, at), job.state.lease, "invalid_output");
}

export function fail(job: JobIn<"running">, fault: Fault, message: string, at: Moment): Job {
  const { lease } = job.state;
  const failed =
    fault === "input"
      ? end(
          withAttempt(job, lease, "failed", message),
          { status: "failed", code: "invalid_input", message },
          at,
        )
      : retry(job, "failed", message, at);
  return withResult(failed, lease, "failed");
}

/** The provider hands the job back, which costs no attempt. */
export function release(job: JobIn<"running">, at: Moment): Job {
  const { lease } = job.state;
  const handedBack = { ...job, attempts: withoutAttempt(job, lease), releases: job.releases + 1 };
  const released =
    job.releases < FREE_RELEASES
      ? requeue(handedBack, at.nowMs + job.order.startWithinMs, null, at)
      : retry(job, "failed", "The provider handed the job back.", at);
  return withResult(released, lease, "released");
}

/** Returns an ended job itself. */
export function cancel(job: Job, at: Moment): Job {
  if (isEnded(job)) return job;
  const lease = isIn(job, "queued") ? job.state.lapsed : leaseOf(job);
  const stopped = isIn(job, "running") ? withAttempt(job, job.state.lease, "cancelled") : job;
  return end(stopped, { status: "cancelled", round: lease?.round ?? null }, at);
}

/** Drops everything that the buyer wrote, or that a provider could have quoted. */
export function redact(job: Job): Job {
  const input = { ...job.order.input, prompt: "", negative_prompt: undefined, segments: undefined };
  return {
    ...job,
    deleted: true,
    order: { ...job.order, input, files: [], metadata: {} },
    attempts: job.attempts.map((attempt) => ({ ...attempt, message: undefined })),
    state: isIn(job, "failed") ? { ...job.state, message: "" } : job.state,
  };
}
