import { countCancellation } from "./cancellations.ts";
import { blamedProviders, chargeOf, type EndedJob, isEnded, isIn, type Job, publicStatus } from "./job.ts";
import { post } from "./ledger.ts";
import { countAdmission, countEnding, countMove } from "./meters.ts";
import { notifyEnded, notifyStarted } from "./notices.ts";
import { countQueuedJobs } from "./organization.ts";
import { noticeFall } from "./payments/billing.ts";
import { queueMessages } from "./queue-messages.ts";
import type { Scope } from "./scope.ts";
import { discardUploads } from "./uploads.ts";
import { usageOf } from "./usage.ts";

/** Everything that follows from a job going from `before` to `after`, in the same transaction. */
export function applyEffects(scope: Scope, before: Job | undefined, after: Job): void {
  if (!before) {
    post(scope, "hold", after.order.holdMicros, { jobId: after.id });
    countAdmission(scope, after);
  } else if (before.order.model !== after.order.model) {
    countMove(scope, before, after);
  }
  if (isEnded(after) && !(before && isEnded(before))) closeBooks(scope, after);

  const isQueued = (job: Job | undefined) => Number(job !== undefined && publicStatus(job) === "queued");
  countQueuedJobs(scope, isQueued(after) - isQueued(before));

  for (const [pool, message] of queueMessages(scope, before, after))
    scope.outbox.add(`queue:${pool}`, message);
  if (!before || publicStatus(before) !== publicStatus(after)) logStatus(scope, after);
  if (before?.startedMs === null && after.startedMs !== null) notifyStarted(scope, after);
  scope.relays.changed(after);
  scope.watchers.changed(after);
}

function logStatus(scope: Scope, job: Job): void {
  scope.log(`job_${publicStatus(job)}`, {
    job: job.id,
    request: job.order.requestId,
    model: job.order.model,
    provider: job.attempts.at(-1)?.provider ?? undefined,
    code: isIn(job, "failed") ? job.state.code : undefined,
  });
}

/** Every ending passes through here, so every hold is captured or freed. */
function closeBooks(scope: Scope, job: EndedJob): void {
  const { id: jobId } = job;
  const { organizationId: buyer, outbox } = scope;
  const sale = chargeOf(job);
  const chargeMicros = sale?.chargeMicros ?? 0;
  post(scope, "charge", chargeMicros, { jobId });
  post(scope, "release", job.order.holdMicros - chargeMicros, { jobId });
  if (sale && chargeMicros > 0) {
    outbox.add(`account:${sale.provider}`, {
      type: "sale",
      jobId,
      buyer,
      chargeMicros,
      feeMicros: sale.feeMicros,
    });
    noticeFall(scope, chargeMicros);
  }
  for (const provider of blamedProviders(job)) {
    if (provider !== buyer) outbox.add(`account:${provider}`, { type: "failure", jobId });
  }
  countEnding(scope, job);
  countCancellation(scope, job);
  const usage = usageOf(scope, job);
  outbox.add("usage", usage);
  notifyEnded(scope, job, usage);
  const kept = isIn(job, "completed") ? job.state.output.items : [];
  discardUploads(
    scope,
    jobId,
    kept.flatMap(({ key, thumbnail }) => [key, thumbnail?.key]),
  );
}
