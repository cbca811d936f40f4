import { CapstanError } from "@capstan/protocol";
import { extendToken } from "../../account/access/credential.ts";
import type { JobView } from "../../account/jobs/buyer.ts";
import { isEnded, isIn, type Job, type JobIn } from "../../jobs/job.ts";
import type { ShownJob } from "../../jobs/shown.ts";
import { logFailure } from "../../platform/log.ts";
import type { KeyCaller } from "../http/access.ts";
import { holdLeftMs } from "../http/hold.ts";
import type { RequestContext } from "../http/route.ts";
import { presentJob } from "../jobs/generation.ts";
import { withoutRetry } from "../jobs/translate.ts";

/** A job for which a provider is idle starts within this time. */
const FIRST_WAIT_MS = 250;
const WATCH_MS = 15_000;
/** This is under the 300 s after which Node's fetch gives up, and the client sends the request again. */
const MAX_WAIT_MS = 280_000;
/** OpenAI's clients pause for at most 1 s before each of their two retries. */
const RETRY_GRACE_MS = 4000;
/** This covers the wait, and a stream that follows it. */
const OPEN_REQUEST_MS = 3600_000;

/** The default `start_within` for a request that stays open until its job has ended. */
export const START_WITHIN_SECONDS = 120;

/** A token that expires while its request is open still gets the reply, which it is charged for. */
const whileOpen = (caller: KeyCaller): KeyCaller => ({
  ...caller,
  key: extendToken(caller.key, OPEN_REQUEST_MS),
});

/** Returns the error that explains why an ended job has no output. */
export function toJobError(job: Job): CapstanError {
  if (isIn(job, "failed")) return new CapstanError(job.state.code, job.state.message);
  return new CapstanError("gone", `Generation ${job.id} was cancelled.`);
}

/**
 * Cancels a job, even if the client has disconnected, unless a retry of this request has taken the job over.
 * A failure is logged and not thrown.
 */
export function cancelQuietly({ hono }: RequestContext, caller: KeyCaller, id: string): Promise<unknown> {
  const { account, key } = whileOpen(caller);
  const cancelling = account
    .cancelJob(key, id, hono.var.sending)
    .catch((error) => logFailure("abandon_failed", error, { job: id }));
  hono.executionCtx.waitUntil(cancelling);
  return cancelling;
}

/**
 * Cancels a stream whose client has disconnected. If the client is one that retries, it may have lost its
 * connection, so the stream is first paused for long enough that a retry can take it over.
 */
export function cancelUnlessRetried(
  context: RequestContext,
  caller: KeyCaller,
  id: string,
): Promise<unknown> {
  const { sending } = context.hono.var;
  if (!sending || sending.retryCount === null) return cancelQuietly(context, caller, id);
  const cancelling = caller.account
    .pauseStream(whileOpen(caller).key, sending, id)
    .then((isPaused) => isPaused && new Promise((resolve) => setTimeout(resolve, RETRY_GRACE_MS)))
    .catch((error) => logFailure("abandon_failed", error, { job: id }))
    .then(() => cancelQuietly(context, caller, id));
  context.hono.executionCtx.waitUntil(cancelling);
  return cancelling;
}

/** Throws if the queue reports a reason why no provider can take the job. */
async function refuseIfNoProvider(context: RequestContext, caller: KeyCaller, id: string): Promise<void> {
  const view = await caller.account.getJob(whileOpen(caller).key, id);
  const reason = (await presentJob(context, caller.organizationId, view)).queue?.reason;
  if (reason) throw new CapstanError("provider_unavailable", `${reason} Nothing was charged.`);
}

/**
 * Calls `poll` until it returns a value, while the client's request stays open. If the wait fails or times
 * out, the job is ended, because nobody would collect its output. The error then has a status that no
 * client retries.
 */
export async function waitOrCancel<Found>(
  context: RequestContext,
  caller: KeyCaller,
  id: string,
  poll: (timeoutMs: number) => Promise<Found | undefined>,
  timeoutAdvice?: string,
): Promise<Found> {
  const untilMs = Date.now() + holdLeftMs(context, { maxMs: MAX_WAIT_MS });
  try {
    for (let timeoutMs = FIRST_WAIT_MS; timeoutMs > 0; timeoutMs = Math.min(WATCH_MS, untilMs - Date.now())) {
      const found = await poll(timeoutMs);
      if (found !== undefined) return found;
      await refuseIfNoProvider(context, caller, id);
    }
    const { arrivedMs, sending } = context.hono.var;
    const heldMs = untilMs - arrivedMs;
    const lead = heldMs < MAX_WAIT_MS - 1000 ? "Raise the client's timeout, use" : "Use";
    const advice = timeoutAdvice ?? `${lead} \`stream\`, or POST /v1/generations.`;
    const message = `There was no result within ${Math.round(heldMs / 1000)} s, and nothing was charged. ${advice}`;
    await caller.account.timeOutJob(whileOpen(caller).key, id, message, sending);
    // The output may have arrived since the last look, and the buyer has then been charged for it.
    const found = await poll(0).catch((error) => {
      if (!(error instanceof CapstanError)) throw error;
    });
    if (found !== undefined) return found;
    throw new CapstanError("provider_timeout", message);
  } catch (error) {
    await cancelQuietly(context, caller, id);
    throw withoutRetry(error, context);
  }
}

export function awaitCompletion(
  context: RequestContext,
  caller: KeyCaller,
  { job: { id } }: JobView,
  timeoutAdvice?: string,
): Promise<ShownJob<JobIn<"completed">>> {
  async function poll(timeoutMs: number) {
    const { job } = await caller.account.watchJob(whileOpen(caller).key, id, { timeoutMs });
    if (isIn(job, "completed")) return job;
    if (isEnded(job)) throw toJobError(job);
    return undefined;
  }
  return waitOrCancel(context, caller, id, poll, timeoutAdvice);
}
