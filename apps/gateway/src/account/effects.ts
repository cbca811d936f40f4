import type { UsageRecord } from "../db/usage.ts";
import type { QueueMessage } from "../queue/ticket.ts";
import { type EndedJob, isEnded, isIn, type Job, leaseOf, publicStatus, ticketOf } from "./job.ts";
import { post } from "./ledger.ts";
import { countAdmission, countEnding } from "./meters.ts";
import { notifyEnded } from "./notices.ts";
import { countQueuedJobs } from "./organization.ts";
import type { Scope } from "./scope.ts";
import { discardUploads } from "./uploads.ts";

/** Everything that follows from a job going from `before` to `after`, in the same transaction. */
export function applyEffects(scope: Scope, before: Job | undefined, after: Job): void {
  if (!before) {
    post(scope, "hold", after.order.holdMicros, { jobId: after.id });
    countAdmission(scope, after);
  }
  if (isEnded(after) && !(before && isEnded(before))) closeBooks(scope, after);

  const isQueued = (job: Job | undefined) => Number(job !== undefined && publicStatus(job) === "queued");
  countQueuedJobs(scope, isQueued(after) - isQueued(before));

  for (const message of queueMessages(scope, before, after))
    scope.outbox.add(`queue:${after.order.pool}`, message);
  scope.watchers.changed(after);
}

function* queueMessages(scope: Scope, before: Job | undefined, after: Job): Iterable<QueueMessage> {
  const { id: jobId, order } = after;
  const [oldLease, newLease] = [before && leaseOf(before), leaseOf(after)];

  if (oldLease && !newLease) {
    const outcome = after.attempts.find((attempt) => attempt.round === oldLease.round)?.outcome;
    const silent = outcome === "lapsed" || (isIn(after, "queued") && after.state.lapsed !== null);
    const timing = { model: order.model, quantity: order.quantity, runMs: scope.nowMs - oldLease.grantedMs };
    yield {
      type: "vacate",
      jobId,
      round: oldLease.round,
      silent,
      ...(outcome === "completed" && { timing }),
    };
  }
  // The queue removes a ticket by itself when its claim is granted.
  if (before && isIn(before, "queued") && !isIn(after, "queued", "offered")) {
    yield { type: "withdraw", jobId, round: before.round };
    if (newLease) {
      const { round, holder } = newLease;
      yield { type: "occupy", jobId, round, holder, model: order.model };
    }
  }
  if (isIn(after, "queued") && after.round !== before?.round) {
    yield { type: "enqueue", ticket: ticketOf(scope.organizationId, after, after.state.sinceMs) };
  }
}

/** Every ending passes through here, so every hold is captured or freed. */
function closeBooks(scope: Scope, job: EndedJob): void {
  const sale = isIn(job, "completed") ? job.state : undefined;
  const chargeMicros = sale?.chargeMicros ?? 0;
  post(scope, "charge", chargeMicros, { jobId: job.id });
  post(scope, "release", job.order.holdMicros - chargeMicros, { jobId: job.id });
  if (sale && chargeMicros > 0) {
    scope.outbox.add(`account:${sale.provider}`, { jobId: job.id, chargeMicros, feeMicros: sale.feeMicros });
  }
  countEnding(scope, job);
  const usage = usageOf(scope, job);
  scope.outbox.add("usage", usage);
  notifyEnded(scope, job, usage);
  discardUploads(scope, job.id, [sale?.output.video.key, sale?.output.thumbnail?.key]);
}

function usageOf(scope: Scope, job: EndedJob): UsageRecord {
  const sale = isIn(job, "completed") ? job.state : undefined;
  return {
    jobId: job.id,
    organizationId: scope.organizationId,
    keyId: job.keyId,
    customerId: job.customer?.id ?? null,
    externalCustomerId: job.customer?.externalId ?? null,
    providerId: sale?.provider ?? null,
    model: job.order.model,
    status: job.state.status,
    quantity: sale ? job.order.quantity : 0,
    unit: job.order.unit,
    costMicros: sale?.chargeMicros ?? 0,
    feeMicros: sale?.feeMicros ?? 0,
    metadata: job.order.metadata,
    createdMs: job.createdMs,
    startedMs: job.startedMs,
    endedMs: job.state.endedMs,
  };
}
