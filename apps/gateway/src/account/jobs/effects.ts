import { blamedProviders } from "../../jobs/blame.ts";
import {
  type EndedJob,
  findCharge,
  findOutput,
  isEnded,
  isIn,
  type Job,
  publicStatus,
} from "../../jobs/job.ts";
import { kindModule } from "../../kinds/index.ts";
import { countCancellation } from "../limits/cancellations.ts";
import { countAdmission, countEnding, countMove } from "../limits/meter-store.ts";
import { notifyIfBalanceLow } from "../money/billing-state.ts";
import { postEntry } from "../money/ledger.ts";
import { notifyEnded, notifyStarted } from "../notifications.ts";
import { startAutoTopUpIfDue } from "../payments/auto-top-up.ts";
import { countQueuedJobs } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { ensureUpkeep } from "../upkeep.ts";
import { holdWalletFunds, settleWallet } from "../wallets/spending.ts";
import { applyInspectionEffects } from "./inspection-effects.ts";
import { buildQueueMessages } from "./queue-messages.ts";
import { discardUploads } from "./uploads.ts";
import { toUsageRecord } from "./usage-record.ts";

/**
 * Applies everything that follows from a job changing from `before` to `after`, in the same transaction:
 * ledger entries, meters, messages to the queue, logs and notifications. `before` is undefined for a new job.
 */
export function applyEffects(scope: Scope, before: Job | undefined, after: Job): void {
  if (!before) {
    postEntry(scope, "hold", after.order.holdMicros, { jobId: after.id, row: after.seq });
    holdWalletFunds(scope, after);
    countAdmission(scope, after);
  } else if (before.order.model !== after.order.model) {
    countMove(scope, before, after);
  }
  if (isEnded(after) && !(before && isEnded(before))) applyEnding(scope, after);
  if (before && before.inspections !== after.inspections) applyInspectionEffects(scope, before, after);

  const isQueued = (job: Job | undefined) => Number(job !== undefined && publicStatus(job) === "queued");
  countQueuedJobs(scope, isQueued(after) - isQueued(before));

  for (const [queue, message] of buildQueueMessages(scope, before, after))
    scope.outbox.add(`queue:${queue}`, message);
  if (!before || publicStatus(before) !== publicStatus(after)) logStatus(scope, after);
  if (before?.startedMs === null && after.startedMs !== null) notifyStarted(scope, after);
  scope.streams.changed(after);
  scope.watchers.changed(after);
}

/** Settles a job that has just ended. Every ending passes through here, so every hold is charged or released. */
function applyEnding(scope: Scope, job: EndedJob): void {
  const { id: jobId } = job;
  const { organizationId: buyer, outbox } = scope;
  const sale = findCharge(job);
  const chargeMicros = sale?.chargeMicros ?? 0;
  postEntry(scope, "charge", chargeMicros, { jobId, row: job.seq });
  postEntry(scope, "release", job.order.holdMicros - chargeMicros, { jobId, row: job.seq });
  settleWallet(scope, job);
  if (sale && chargeMicros > 0) {
    outbox.add(`account:${sale.provider}`, {
      type: "sale",
      jobId,
      buyer,
      chargeMicros,
      feeMicros: sale.feeMicros,
      atMs: scope.nowMs,
      ...(findOutput(job)?.uninspected && { uninspected: true }),
    });
    notifyIfBalanceLow(scope, chargeMicros);
    startAutoTopUpIfDue(scope);
  }
  for (const provider of blamedProviders(job, buyer))
    outbox.add(`account:${provider}`, { type: "failure", jobId });
  countEnding(scope, job);
  countCancellation(scope, job);
  const usage = toUsageRecord(scope, job);
  outbox.add("usage", usage);
  if (scope.settings.usageRollupMs) ensureUpkeep(scope, "roll_up_usage");
  notifyEnded(scope, job, usage);
  const { work } = job.order;
  if (kindModule(work).hasLargeText(work, findOutput(job))) outbox.add("texts", { jobId });
  const kept = isIn(job, "completed") ? job.state.output.items : [];
  discardUploads(
    scope,
    jobId,
    kept.flatMap(({ key, thumbnail }) => [key, thumbnail?.key]),
  );
}

function logStatus(scope: Scope, job: Job): void {
  scope.log(`job_${publicStatus(job)}`, {
    job: job.id,
    request: job.order.requestId,
    model: job.order.model,
    provider: job.attempts.at(-1)?.provider ?? undefined,
    code: isIn(job, "failed") ? job.state.code : undefined,
    overcount: findOutput(job)?.overcount,
  });
}
