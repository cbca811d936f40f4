import { CapstanError, type GenerationChanges } from "@capstan/protocol";
import { isEnded, isIn, isKept, type Job, storedBytes, totalBytes } from "../../jobs/job.ts";
import type { Order } from "../../jobs/order.ts";
import { DAY_MS } from "../../platform/time.ts";
import {
  authenticate,
  type Caller,
  callerRules,
  customerRule,
  isCustomerItself,
  viewerOf,
} from "../access/authenticate.ts";
import { findCustomer } from "../access/customer-store.ts";
import type { KeyHash } from "../access/key-store.ts";
import { requireKeepRoom, requireKeepTerms } from "../limits/kept.ts";
import { checkNotSuspended } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { type JobView, requireVisibleJob, toJobView } from "./buyer.ts";
import { saveJob } from "./store.ts";

/** A job that is let go stays for at least this long, or for the retention if that is shorter, in case it was a mistake. */
const LET_GO_MS = DAY_MS;

/** Gives a new job that is to be kept its terms, or refuses it. Its size is checked again when it completes. */
export function withKeepTerms(scope: Scope, caller: Caller, order: Order): Order {
  if (!order.keep) return order;
  const keep = requireKeepTerms(callerRules(scope, caller), isCustomerItself(caller));
  requireKeepRoom(scope, caller.customer, keep, totalBytes(order.files));
  return { ...order, keep };
}

function keepJob(scope: Scope, caller: Caller, job: Job): Job {
  if (isKept(job)) return job;
  if (isIn(job, "failed", "cancelled"))
    throw new CapstanError("conflict", `Generation ${job.id} has no output to keep.`, { param: "keep" });
  checkNotSuspended(scope, caller.customer);
  const customer = job.customer && findCustomer(scope, job.customer.id);
  const rules = [...callerRules(scope, caller), ...(customer ? [customerRule(customer)] : [])];
  const keep = requireKeepTerms(rules, isCustomerItself(caller));
  if (!job.overstays) requireKeepRoom(scope, job.customer, keep, storedBytes(job));
  return { ...job, order: { ...job.order, keep } };
}

/** A job whose time is extended goes on counting as kept, or keeping and letting go in turn would store it for nothing. */
function letGo({ nowMs, settings }: Scope, job: Job): Job {
  if (!isKept(job)) return job;
  const order = { ...job.order, keep: undefined };
  const expiresMs = nowMs + Math.min(LET_GO_MS, settings.retentionMs);
  if (!isEnded(job) || job.state.expiresMs >= expiresMs) return { ...job, order };
  return { ...job, order, overstays: true, state: { ...job.state, expiresMs } };
}

export const keepingOperations = {
  updateJob(scope: Scope, hash: KeyHash, id: string, { keep }: GenerationChanges): JobView {
    const caller = authenticate(scope, hash);
    const job = requireVisibleJob(scope, caller, id);
    const changed = keep ? keepJob(scope, caller, job) : letGo(scope, job);
    return toJobView(scope, saveJob(scope, job, changed), viewerOf(caller));
  },
};
