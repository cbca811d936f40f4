import { CapstanError } from "@capstan/protocol";
import type { JobView } from "../../account/generations.ts";
import { isEnded, isIn, type Job, type JobIn } from "../../account/job.ts";
import { logFailure } from "../../log.ts";
import type { KeyCaller } from "../access.ts";
import { present } from "../generation/present.ts";
import type { Exchange } from "../route.ts";
import { final } from "../translation.ts";

/** A job that has an idle provider has started by now. */
const GLANCE_MS = 250;
const WATCH_MS = 15_000;
/** Node's fetch gives up on a reply after 300 s, and the client would then send the request again. */
const PATIENCE_MS = 280_000;

/** How long a caller who is waiting on the line lets its job queue, unless it says. */
export const START_WITHIN_SECONDS = 120;

/** Why a job that has ended has no output. */
export function failureOf(job: Job): CapstanError {
  if (isIn(job, "failed")) return new CapstanError(job.state.code, job.state.message);
  return new CapstanError("gone", `Generation ${job.id} was cancelled.`);
}

export function abandon({ context }: Exchange, { account, key }: KeyCaller, id: string): Promise<unknown> {
  const cancelling = account
    .cancelJob(key, id)
    .catch((error) => logFailure("abandon_failed", error, { job: id }));
  context.executionCtx.waitUntil(cancelling);
  return cancelling;
}

async function refuseIfUnserved(exchange: Exchange, caller: KeyCaller, id: string): Promise<void> {
  const view = await caller.account.getJob(caller.key, id);
  const reason = (await present(exchange, caller.organizationId, view)).queue?.reason;
  if (reason) throw new CapstanError("provider_unavailable", `${reason} Nothing was charged.`);
}

/**
 * Waits for `look` to find something, for a caller who is still on the line. If it cannot, the job is cancelled,
 * since nobody would collect it, and the error is one that no client retries.
 */
export async function keepVigil<Found>(
  exchange: Exchange,
  caller: KeyCaller,
  id: string,
  look: (timeoutMs: number) => Promise<Found | undefined>,
): Promise<Found> {
  const untilMs = Date.now() + PATIENCE_MS;
  try {
    for (let timeoutMs = GLANCE_MS; timeoutMs > 0; timeoutMs = Math.min(WATCH_MS, untilMs - Date.now())) {
      const found = await look(timeoutMs);
      if (found !== undefined) return found;
      await refuseIfUnserved(exchange, caller, id);
    }
    const message = `There was no result within ${PATIENCE_MS / 1000} s, and nothing was charged. Use \`stream\`, or POST /v1/generations.`;
    throw new CapstanError("provider_timeout", message);
  } catch (error) {
    await abandon(exchange, caller, id);
    throw final(error, exchange);
  }
}

export function awaitCompletion(
  exchange: Exchange,
  caller: KeyCaller,
  { job: { id } }: JobView,
): Promise<JobIn<"completed">> {
  return keepVigil(exchange, caller, id, async (timeoutMs) => {
    const { job } = await caller.account.watchJob(caller.key, id, { timeoutMs });
    if (isIn(job, "completed")) return job;
    if (isEnded(job)) throw failureOf(job);
    return undefined;
  });
}
