import { type Generation, hasEnded, LIMITS, type Wait } from "@capstan/protocol";
import type { JobView } from "../../account/generations.ts";
import { isEnded } from "../../account/job.ts";
import { logFailure } from "../../log.ts";
import type { KeyCaller } from "../access.ts";
import type { Exchange } from "../route.ts";
import { present } from "./present.ts";

/** `"auto"` waits only for a job that is running, or expected to be ready within this time. */
const AUTO_WAIT_ETA_SECONDS = 30;

const isNearlyDone = ({ status, queue }: Generation): boolean =>
  status === "running" || (queue?.eta_seconds ?? Infinity) <= AUTO_WAIT_ETA_SECONDS;

/** The generation once it has ended or `wait` has run out. */
export async function presentAfter(
  exchange: Exchange,
  caller: KeyCaller,
  view: JobView,
  wait: Wait,
): Promise<Generation> {
  const { account, key, organizationId } = caller;
  if (wait === 0 || isEnded(view.job)) return present(exchange, organizationId, view);
  if (wait === "auto") {
    const generation = await present(exchange, organizationId, view);
    if (hasEnded(generation.status) || !isNearlyDone(generation)) return generation;
  }
  const timeoutMs = (wait === "auto" ? LIMITS.waitSeconds : wait) * 1000;
  return present(exchange, organizationId, await account.watchJob(key, view.job.id, { timeoutMs }));
}

/** As `presentAfter`, for a job that has just been committed. An error now would invite a retry, and with it a second job. */
export const presentAdmitted = (
  exchange: Exchange,
  caller: KeyCaller,
  view: JobView,
  wait: Wait,
): Promise<Generation> =>
  presentAfter(exchange, caller, view, wait).catch((error) => {
    logFailure("wait_failed", error, { job: view.job.id, request: exchange.context.var.requestId });
    return present(exchange, caller.organizationId, view);
  });
