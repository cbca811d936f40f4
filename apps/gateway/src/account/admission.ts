import { CapstanError, formatUsd, toUsd } from "@capstan/protocol";
import { jobPrefix, type StoredMedia } from "../media/keys.ts";
import { findFile, noSuchFile } from "./files.ts";
import { type JobView, viewOf, visibleJob } from "./generations.ts";
import { type Idempotency, recall, remember } from "./idempotency.ts";
import { isIn, type Order } from "./job.ts";
import { findJob, insertJob } from "./jobs.ts";
import { authenticate, type KeyHash } from "./keys.ts";
import { balances } from "./ledger.ts";
import { profileOf } from "./organization.ts";
import type { Scope } from "./scope.ts";
import { keep, stage } from "./staging.ts";

const QUEUE_FULL_RETRY_SECONDS = 30;

export interface Submission {
  /** Chosen by the Worker, so that a call sent twice admits one job. */
  jobId: string;
  idempotency: Idempotency | null;
}

function earlierJob(scope: Scope, { jobId, idempotency }: Submission): JobView | null {
  const id = recall(scope, idempotency) ?? findJob(scope, jobId)?.id;
  return id ? viewOf(scope, visibleJob(scope, id)) : null;
}

function checkRoom(scope: Scope, order: Order): void {
  const { available } = balances(scope);
  if (order.holdMicros > available) {
    throw new CapstanError(
      "insufficient_quota",
      `This job can cost up to ${formatUsd(toUsd(order.holdMicros))}, and ${formatUsd(toUsd(available))} is available. ` +
        "Add credit, or wait for jobs under way to end.",
    );
  }
  const { maxQueuedJobs } = scope.settings;
  if (profileOf(scope).queuedJobs >= maxQueuedJobs) {
    const message = `An organization may have ${maxQueuedJobs} jobs waiting. Let some start, or cancel some.`;
    throw new CapstanError("queue_full", message, { retryAfterSeconds: QUEUE_FULL_RETRY_SECONDS });
  }
}

export const admissionOperations = {
  /** Comes before a job's inputs are fetched and stored. Returns the earlier job when the request is a repeat. */
  stageInputs(scope: Scope, caller: KeyHash, submission: Submission): JobView | null {
    authenticate(scope, caller);
    const earlier = earlierJob(scope, submission);
    if (!earlier) stage(scope, jobPrefix(scope.organizationId, submission.jobId));
    return earlier;
  },

  /** The stored media behind a `file_` or `gen_` id that was given as `param`. */
  locateMedia(scope: Scope, caller: KeyHash, id: string, param: string): StoredMedia {
    authenticate(scope, caller);
    if (id.startsWith("gen_")) {
      const job = visibleJob(scope, id, param);
      if (isIn(job, "completed")) return job.state.output.video;
      throw new CapstanError("invalid_input", `Generation ${id} has no output to use as \`${param}\`.`, {
        param,
      });
    }
    const file = findFile(scope, id);
    if (!file) throw noSuchFile(id, param);
    return file;
  },

  /** Checks the key and the funds, holds the most that the job can cost, and queues it: all or nothing. */
  admit(scope: Scope, caller: KeyHash, submission: Submission, order: Order): JobView {
    const key = authenticate(scope, caller);
    const earlier = earlierJob(scope, submission);
    if (earlier) return earlier;

    checkRoom(scope, order);
    const { jobId: id, idempotency } = submission;
    const { nowMs } = scope;
    if (order.files.length > 0) keep(scope, jobPrefix(scope.organizationId, id));
    remember(scope, idempotency, id);
    const job = insertJob(scope, {
      id,
      keyId: key.id,
      createdMs: nowMs,
      startedMs: null,
      order,
      round: 1,
      state: { status: "queued", sinceMs: nowMs, startByMs: nowMs + order.startWithinMs, lapsed: null },
      attempts: [],
      releases: 0,
      lastResult: null,
      deleted: false,
    });
    return viewOf(scope, job);
  },
};
