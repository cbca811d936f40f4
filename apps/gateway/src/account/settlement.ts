import { CapstanError, type JobResult, type RenderPlan } from "@capstan/protocol";
import { isIn, type Job, type JobIn, type Output } from "./job.ts";
import { findJob, saveJob } from "./jobs.ts";
import { heldJob, type LeaseRef } from "./leases.ts";
import type { Scope } from "./scope.ts";
import { complete, fail, reject, release } from "./transitions.ts";
import { type KnownUpload, uploadsOf } from "./uploads.ts";

/** A provider's result, after the Worker has checked any output. */
export type Verdict =
  | { status: "completed"; output: Output }
  | { status: "invalid_output"; problem: string }
  | Exclude<JobResult, { status: "completed" }>;

export type Receipt =
  | { status: "completed" | "failed" | "released"; earnedMicros: number }
  | { status: "invalid_output"; problem: string };

/** The answer to the last result sent under this lease, if that was the job's last result. */
function receiptOf(job: Job | undefined, { round }: LeaseRef): Receipt | undefined {
  if (job?.lastResult?.round !== round) return undefined;
  const status = job.lastResult.outcome;
  if (status === "invalid_output") return { status, problem: job.attempts.at(-1)?.message ?? "" };
  return { status, earnedMicros: isIn(job, "completed") ? job.state.chargeMicros - job.state.feeMicros : 0 };
}

function afterVerdict(scope: Scope, job: JobIn<"running">, verdict: Verdict): Job {
  switch (verdict.status) {
    case "completed":
      return complete(job, verdict.output, scope.organizationId, scope);
    case "invalid_output":
      return reject(job, verdict.problem, scope);
    case "failed":
      return fail(job, verdict.error.fault, verdict.error.message, scope);
    case "released":
      return release(job, scope);
  }
}

export const settlementOperations = {
  /** What the Worker needs to check a completed result, or the earlier answer when the result is a repeat. */
  deliveredOutputs(scope: Scope, lease: LeaseRef): { plan: RenderPlan; uploads: KnownUpload[] } | Receipt {
    const job = findJob(scope, lease.jobId);
    const earlier = receiptOf(job, lease);
    if (earlier?.status === "completed" || earlier?.status === "invalid_output") return earlier;
    const { plan } = heldJob(scope, lease, job).order;
    return {
      plan,
      uploads: uploadsOf(scope, lease.jobId).filter(({ round, stored }) => stored && round === lease.round),
    };
  },

  /** Ends the attempt, and with it perhaps the job, its hold and its charge. */
  settle(scope: Scope, lease: LeaseRef, verdict: Verdict): Receipt {
    const found = findJob(scope, lease.jobId);
    const earlier = receiptOf(found, lease);
    if (earlier?.status === verdict.status) return earlier;
    const job = heldJob(scope, lease, found);
    const receipt = receiptOf(saveJob(scope, job, afterVerdict(scope, job, verdict)), lease);
    if (!receipt) throw new CapstanError("internal_error", "The result was not recorded. Send it again.");
    return receipt;
  },
};
