import { type Generation, hasEnded, LIMITS, type Wait } from "@capstan/protocol";
import type { JobView } from "../../account/jobs/buyer.ts";
import { isEnded } from "../../jobs/job.ts";
import { logFailure } from "../../platform/log.ts";
import type { KeyCaller } from "../http/access.ts";
import { holdLeftMs } from "../http/hold.ts";
import type { RequestContext } from "../http/route.ts";
import { presentJob } from "./generation.ts";

/** A `wait` of "auto" waits only for a job that is running, or is expected to be ready within this time. */
const AUTO_WAIT_ETA_SECONDS = 30;

const isNearlyDone = ({ status, queue }: Generation): boolean =>
  status === "running" || (queue?.eta_seconds ?? Infinity) <= AUTO_WAIT_ETA_SECONDS;

/**
 * Returns the generation once the job has ended or `wait` has run out, counted from the request's arrival. The longest
 * wait is also many clients' and proxies' timeout, so it ends a little early.
 */
export async function waitAndPresent(
  context: RequestContext,
  caller: KeyCaller,
  view: JobView,
  wait: Wait,
): Promise<Generation> {
  const { account, key, organizationId } = caller;
  if (wait === 0 || isEnded(view.job)) return presentJob(context, organizationId, view);
  if (wait === "auto") {
    const generation = await presentJob(context, organizationId, view);
    if (hasEnded(generation.status) || !isNearlyDone(generation)) return generation;
  }
  const timeoutMs = holdLeftMs(context, {
    maxMs: wait === "auto" ? undefined : wait * 1000,
    clientTimeoutMs: LIMITS.waitSeconds * 1000,
  });
  return presentJob(context, organizationId, await account.watchJob(key, view.job.id, { timeoutMs }));
}

/**
 * Works like `waitAndPresent` for a job that has just been admitted, but returns the job as it was if the
 * wait fails. An error would make the client retry, and so create a second job.
 */
export const presentAdmitted = (
  context: RequestContext,
  caller: KeyCaller,
  view: JobView,
  wait: Wait,
): Promise<Generation> =>
  waitAndPresent(context, caller, view, wait).catch((error) => {
    logFailure("wait_failed", error, { job: view.job.id, request: context.hono.var.requestId });
    return presentJob(context, caller.organizationId, view);
  });
