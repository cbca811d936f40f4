import { CapstanError } from "@capstan/protocol";
import type { Job } from "../../jobs/job.ts";
import { takeDown } from "../../jobs/transitions.ts";
import { audit } from "../../platform/durable/audit.ts";
import { checkNotErased } from "../erasure-state.ts";
import { removeFile } from "../files/files.ts";
import { eraseJob, type JobView, toJobView } from "../jobs/buyer.ts";
import { findJob, readUsedFileIds, saveJob } from "../jobs/store.ts";
import { endSuspendedJobs } from "../jobs/suspension.ts";
import { readStatement, type Statement } from "../money/funds.ts";
import { type Profile, requireProfile, updateProfile } from "../profile.ts";
import { notifyStandingChanged } from "../provider/standing.ts";
import type { Scope } from "../scope.ts";

function requireJob(scope: Scope, id: string): Job {
  const job = findJob(scope, id);
  if (!job) throw new CapstanError("not_found", "There is no such generation. It may have expired.");
  return job;
}

/** The operations that only the operator may call. */
export const operatorOperations = {
  inspect: readStatement,

  changeOrganization(scope: Scope, { suspended }: Pick<Profile, "suspended">): Statement {
    const { id } = requireProfile(scope);
    checkNotErased(scope);
    updateProfile(scope, { suspended });
    endSuspendedJobs(scope);
    notifyStandingChanged(scope);
    audit(scope, "operator", suspended === null ? "organization.reinstated" : "organization.suspended", id, {
      reason: suspended,
    });
    return readStatement(scope);
  },

  /** Shows the operator a job, with its prompt and output, and records that in the buyer's audit log. */
  inspectJob(scope: Scope, id: string): JobView {
    const job = requireJob(scope, id);
    if (job.deleted) throw new CapstanError("gone", `Generation ${id} was deleted.`);
    audit(scope, "operator", "generation.inspected", id, {});
    return toJobView(scope, job, "organization");
  },

  /** Erases a job and the uploaded files that it used. Returns the ids of those files. */
  takeDownJob(scope: Scope, id: string, reason: string): string[] {
    const job = requireJob(scope, id);
    const fileIds = readUsedFileIds(scope, job);
    if (job.takedown !== null) return fileIds;
    eraseJob(scope, saveJob(scope, job, takeDown(job, reason, scope)));
    for (const fileId of fileIds) removeFile(scope, fileId);
    audit(scope, "operator", "generation.taken_down", id, { reason, file_ids: fileIds });
    return fileIds;
  },

  takeDownFile(scope: Scope, id: string, reason: string): void {
    if (!removeFile(scope, id))
      throw new CapstanError("not_found", "This organization has no such file. It may have expired.");
    audit(scope, "operator", "file.taken_down", id, { reason });
  },
};
