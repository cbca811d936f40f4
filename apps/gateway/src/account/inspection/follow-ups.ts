// What a buyer's `Account` does about a completed job when a provider's `Account` or the operator asks.
import { CapstanError } from "@capstan/protocol";
import {
  addOutputInspection,
  changeInspection,
  currentInspections,
  inspectionsOf,
} from "../../jobs/inspection.ts";
import { isEnded, isIn, type JobIn } from "../../jobs/job.ts";
import { audit } from "../../platform/durable/audit.ts";
import type { InspectionRecord } from "../../platform/postgres/inspections.ts";
import { toInspectionRecord } from "../jobs/inspection-effects.ts";
import { refundJob } from "../jobs/reports.ts";
import { findJob, saveJob } from "../jobs/store.ts";
import type { BuyerMessage } from "../messages.ts";
import type { Scope } from "../scope.ts";

function inspectOutput(scope: Scope, job: JobIn<"completed">): void {
  if (job.deleted || currentInspections(job, "output").length > 0) return;
  saveJob(scope, job, addOutputInspection(job, job.state.charge.provider, scope.nowMs));
}

export const followUpOperations = {
  /** Inspects or refunds the jobs of a provider that has been caught. A job that has expired is left as it is. */
  receiveAsBuyer(scope: Scope, messages: BuyerMessage[]): void {
    for (const message of messages) {
      for (const jobId of message.jobIds) {
        const job = findJob(scope, jobId);
        if (!job || !isEnded(job)) continue;
        if (message.type === "refund") refundJob(scope, job, message.reason);
        else if (isIn(job, "completed")) inspectOutput(scope, job);
      }
    }
  },

  /**
   * Records the operator's decision on an inspection. A dismissed one can still be refunded, but a refund is final.
   * Returns null if the job has expired.
   */
  reviewInspection(
    scope: Scope,
    jobId: string,
    id: string,
    decision: "refunded" | "dismissed",
  ): InspectionRecord | null {
    const read = () => {
      const job = findJob(scope, jobId);
      const inspection = job && inspectionsOf(job).find((each) => each.id === id);
      return job && inspection && { job, inspection };
    };
    const before = read();
    if (!before) return null;
    const { job, inspection } = before;
    if (inspection.review === null || !isIn(job, "completed"))
      throw new CapstanError("conflict", `Inspection ${id} left nothing to decide.`);
    if (inspection.review !== decision) {
      if (inspection.review === "refunded")
        throw new CapstanError("conflict", `Generation ${jobId} was refunded, which is final.`);
      if (decision === "refunded") refundJob(scope, job, "The operator refunded it after an inspection.");
      else saveJob(scope, job, changeInspection(job, id, { review: decision }));
      audit(scope, "operator", `inspection.${decision}`, id, { generation_id: jobId });
    }
    return toInspectionRecord(scope.organizationId, jobId, (read() ?? before).inspection);
  },
};
