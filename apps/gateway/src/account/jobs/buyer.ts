import {
  CapstanError,
  type GenerationListQuery,
  type OpenaiVideoListQuery,
  type Progress,
} from "@capstan/protocol";
import { hasExpired, type Job, publicStatus } from "../../jobs/job.ts";
import { type ShownJob, showJob, type Viewer } from "../../jobs/shown.ts";
import { cancel, timeOut } from "../../jobs/transitions.ts";
import { redactJob } from "../../kinds/index.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import { jobPrefix } from "../../platform/r2/store.ts";
import { authenticate, type Caller, canSee, viewerOf } from "../access/authenticate.ts";
import { resolveCustomerFilter } from "../access/deleted-customers.ts";
import type { KeyHash } from "../access/key-store.ts";
import { notifyDeleted, notifyMetadataErased } from "../notifications.ts";
import type { Scope } from "../scope.ts";
import { type Sending, wasRetried } from "./retries.ts";
import { findJob, findSeqSince, readJobPage, readVideoPage, saveJob } from "./store.ts";

export interface JobView {
  job: ShownJob;
  progress: Progress | null;
  /** This changes whenever the job's public status, its number of attempts or its progress does. */
  version: string;
}

export function toJobView(scope: Scope, job: Job, viewer: Viewer): JobView {
  const progress = scope.watchers.readProgress(job);
  const version = JSON.stringify([publicStatus(job), job.attempts.length, progress]);
  return { job: showJob(job, viewer), progress, version };
}

function requireJob(scope: Scope, caller: Caller, id: string, param?: string): Job {
  const job = findJob(scope, id);
  if (job && canSee(caller, job) && !hasExpired(job, scope.nowMs)) return job;
  throw new CapstanError("not_found", `There is no generation ${id.slice(0, 64)}. It may have expired.`, {
    param,
  });
}

/**
 * Returns a job that the caller may see, and throws if it is missing, deleted or taken down.
 * `param` is the request field that named the job, if one did.
 */
export function requireVisibleJob(scope: Scope, caller: Caller, id: string, param?: string): Job {
  const job = requireJob(scope, caller, id, param);
  if (job.takedown !== null)
    throw new CapstanError("gone", `The operator took down generation ${id}: ${job.takedown}`, { param });
  if (job.deleted) throw new CapstanError("gone", `Generation ${id} was deleted.`, { param });
  return job;
}

/** Erases an ended job's prompt and media, wherever they are kept. */
export function eraseJob(scope: Scope, job: Job): void {
  notifyDeleted(scope, saveJob(scope, job, redactJob(job)));
  scope.outbox.add("media", { prefix: jobPrefix(scope.organizationId, job.id) });
}

/** Erases the copies of a job's metadata. Its report holds one, from which a refund's billing event is made. */
function eraseMetadata(scope: Scope, jobId: string): void {
  const sql =
    "UPDATE reports SET item = json_set(item, '$.usage.metadata', json('{}')) WHERE item ->> '$.usage.jobId' = ?";
  scope.db.run(sql, jobId);
  notifyMetadataErased(scope, jobId);
  scope.outbox.add("erasures", { type: "metadata", jobId });
}

export const generationOperations = {
  getJob(scope: Scope, hash: KeyHash, id: string): JobView {
    const caller = authenticate(scope, hash);
    return toJobView(scope, requireVisibleJob(scope, caller, id), viewerOf(caller));
  },

  listJobs(scope: Scope, hash: KeyHash, query: GenerationListQuery): Page<JobView> {
    const caller = authenticate(scope, hash);
    const customer = resolveCustomerFilter(scope, query.customer, caller.customer);
    return mapPage(readJobPage(scope, query, customer, caller.token?.id), (job) =>
      toJobView(scope, job, viewerOf(caller)),
    );
  },

  /** Returns the cursor at which `listJobs` starts with the jobs that were created before `timeMs`. */
  findSeqSince(scope: Scope, hash: KeyHash, timeMs: number): number {
    authenticate(scope, hash);
    return findSeqSince(scope, timeMs);
  },

  listVideos(scope: Scope, hash: KeyHash, query: OpenaiVideoListQuery): Page<JobView> {
    const caller = authenticate(scope, hash);
    return mapPage(readVideoPage(scope, query, caller.customer?.id, caller.token?.id), (job) =>
      toJobView(scope, job, viewerOf(caller)),
    );
  },

  /** If `sending` is given, a job that a retry of that attempt has taken over is left to run. */
  cancelJob(scope: Scope, hash: KeyHash, id: string, sending?: Sending): JobView {
    const caller = authenticate(scope, hash);
    const job = requireVisibleJob(scope, caller, id);
    if (wasRetried(scope, caller, sending, id)) return toJobView(scope, job, viewerOf(caller));
    return toJobView(scope, saveJob(scope, job, cancel(job, scope)), viewerOf(caller));
  },

  /** Ends a job whose request has timed out. A stream whose first token has just arrived is left to go on. */
  timeOutJob(scope: Scope, hash: KeyHash, id: string, message: string, sending?: Sending): void {
    const caller = authenticate(scope, hash);
    const job = requireVisibleJob(scope, caller, id);
    if (wasRetried(scope, caller, sending, id)) return;
    if (!scope.streams.find(id)?.hasBegun) saveJob(scope, job, timeOut(job, message, scope));
  },

  deleteJob(scope: Scope, hash: KeyHash, id: string): void {
    const job = requireJob(scope, authenticate(scope, hash), id);
    eraseJob(scope, saveJob(scope, job, cancel(job, scope)));
    // A job that was taken down, or that an earlier release deleted, no longer shows whether it had metadata.
    if (job.deleted || Object.keys(job.order.metadata).length > 0) eraseMetadata(scope, id);
  },

  /** Erases the metadata that an expired job left in its usage row, which names `customerId`. Returns whether the caller may. */
  deleteExpiredJob(scope: Scope, hash: KeyHash, id: string, customerId: string | null): boolean {
    const customer = customerId === null ? null : { id: customerId, externalId: "" };
    const isVisible = canSee(authenticate(scope, hash), { customer });
    if (isVisible) eraseMetadata(scope, id);
    return isVisible;
  },
};
