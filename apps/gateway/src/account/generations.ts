import { CapstanError, type GenerationListQuery, type Progress } from "@capstan/protocol";
import { jobPrefix } from "../media/keys.ts";
import type { Page } from "../objects/page.ts";
import { isEnded, type Job, publicStatus } from "./job.ts";
import { findJob, pageOfJobs, saveJob } from "./jobs.ts";
import { authenticate, type KeyHash } from "./keys.ts";
import type { Scope } from "./scope.ts";
import { cancel, redact } from "./transitions.ts";

export interface JobView {
  job: Job;
  progress: Progress | null;
  /** Differs whenever something that the buyer can see has changed. */
  version: string;
}

export function viewOf(scope: Scope, job: Job): JobView {
  const progress = scope.watchers.progressOf(job);
  return { job, progress, version: JSON.stringify([publicStatus(job), job.attempts.length, progress]) };
}

function knownJob(scope: Scope, id: string, param?: string): Job {
  const job = findJob(scope, id);
  if (job && !(isEnded(job) && job.state.expiresMs <= scope.nowMs)) return job;
  throw new CapstanError("not_found", `There is no generation ${id.slice(0, 64)}. It may have expired.`, {
    param,
  });
}

/** `param` is the field that named the job, if one did. */
export function visibleJob(scope: Scope, id: string, param?: string): Job {
  const job = knownJob(scope, id, param);
  if (job.deleted) throw new CapstanError("gone", `Generation ${id} was deleted.`, { param });
  return job;
}

export const generationOperations = {
  getJob(scope: Scope, caller: KeyHash, id: string): JobView {
    authenticate(scope, caller);
    return viewOf(scope, visibleJob(scope, id));
  },

  listJobs(scope: Scope, caller: KeyHash, query: GenerationListQuery): Page<JobView> {
    authenticate(scope, caller);
    const page = pageOfJobs(scope, query);
    return { ...page, items: page.items.map((job) => viewOf(scope, job)) };
  },

  cancelJob(scope: Scope, caller: KeyHash, id: string): JobView {
    authenticate(scope, caller);
    const job = visibleJob(scope, id);
    return viewOf(scope, saveJob(scope, job, cancel(job, scope)));
  },

  deleteJob(scope: Scope, caller: KeyHash, id: string): void {
    authenticate(scope, caller);
    const job = knownJob(scope, id);
    const ended = saveJob(scope, job, cancel(job, scope));
    saveJob(scope, ended, redact(ended));
    scope.outbox.add("media", { prefix: jobPrefix(scope.organizationId, id) });
  },
};
