import { CapstanError, type LimitStatus, type Refusal } from "@capstan/protocol";
import { isIn, type Job, totalBytes } from "../../jobs/job.ts";
import type { Order } from "../../jobs/order.ts";
import { queuedState } from "../../jobs/transitions.ts";
import { kindModule } from "../../kinds/index.ts";
import type { KnownMedia } from "../../media/ingest.ts";
import {
  findEarlierResource,
  type Idempotency,
  saveIdempotencyKey,
} from "../../platform/durable/idempotency.ts";
import { jobPrefix } from "../../platform/r2/store.ts";
import {
  authenticate,
  type Caller,
  callerRules,
  canSeeFigures,
  markToken,
  scopeIdempotency,
  viewerOf,
} from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import { requireVisibleFile } from "../files/files.ts";
import { keepStagedMedia, readReservedBytes, type StorageNeed, stageMedia } from "../files/staging.ts";
import {
  checkUnfundedJobs,
  countScreening,
  countUnfundedJob,
  forgiveScreening,
} from "../limits/allowances.ts";
import { checkCancellations } from "../limits/cancellations.ts";
import {
  appliesTo,
  buildLimitRefusal,
  findBlockingLimit,
  type LimitUsage,
  toLimitStatus,
} from "../limits/limit-usage.ts";
import { maxAmounts, readLimitUsages } from "../limits/meter-store.ts";
import { checkModel, type Rule } from "../limits/policy.ts";
import { requireStorageRoom } from "../limits/storage.ts";
import { findFundsRefusal } from "../money/funds.ts";
import { notifyLimitReached } from "../notifications.ts";
import { startAutoTopUpIfDue, topUpForRefusedJob } from "../payments/auto-top-up.ts";
import { checkNotSuspended } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { findWalletRefusal } from "../wallets/spending.ts";
import { type JobView, requireVisibleJob, toJobView } from "./buyer.ts";
import { rotateModels } from "./fallbacks.ts";
import { withKeepTerms } from "./keeping.ts";
import { buildOrder, mergePreferences, type OrderRequest } from "./order.ts";
import { checkQueueRoom } from "./queue-room.ts";
import { claimEarlierJob, recordSending, type Sending } from "./retries.ts";
import { findJob, insertJob } from "./store.ts";

export interface Submission {
  /** The Worker chooses the id, so that a call that is sent twice admits only one job. */
  jobId: string;
  idempotency: Idempotency | null;
  /** This recognises a client's retry that has no idempotency key. */
  sending?: Sending;
  /** Set when `beginScreening` has counted a call to Llama Guard for it. */
  wasScreened?: boolean;
}

/**
 * The result of a submission. A refusal for a limit or for lack of funds is returned and not thrown, so that
 * the webhook event or automatic top-up that it starts is committed.
 */
export type Admission = { limits: LimitStatus[] } & ({ view: JobView } | { refusal: Refusal });

function findEarlierJob(scope: Scope, caller: Caller, submission: Submission): Job | undefined {
  const { jobId, idempotency, sending } = submission;
  const knownId =
    findEarlierResource(scope, scopeIdempotency(caller, idempotency)) ?? findJob(scope, jobId)?.id;
  const id = (sending && claimEarlierJob(scope, caller, sending, knownId)) ?? knownId;
  return id === undefined ? undefined : requireVisibleJob(scope, caller, id);
}

const applicableLimits = (scope: Scope, rules: Rule[], order: Order): LimitUsage[] =>
  readLimitUsages(scope, rules).filter((usage) => appliesTo(usage, order.model, maxAmounts(order)));

const visibleLimits = (caller: Caller, usages: LimitUsage[]): LimitStatus[] =>
  usages.filter((usage) => canSeeFigures(caller, usage)).map(toLimitStatus);

const toAdmission = (scope: Scope, caller: Caller, rules: Rule[], job: Job): Admission => ({
  view: toJobView(scope, job, viewerOf(caller)),
  limits: visibleLimits(caller, applicableLimits(scope, rules, job.order)),
});

function checkMaySubmit(scope: Scope, { key: { customer } }: Caller): void {
  checkNotSuspended(scope, customer);
  checkQueueRoom(scope, customer);
  checkCancellations(scope, customer);
}

/**
 * Builds the job's order. Under `round_robin` the job starts on the model whose turn it is, or on the next
 * model that its limits allow.
 */
function chooseOrder(
  scope: Scope,
  caller: Caller,
  rules: Rule[],
  request: OrderRequest,
  takesTurn: boolean,
): Order {
  const order = buildOrder(request, rules);
  if (mergePreferences(request, rules).strategy !== "round_robin" || order.fallbacks.length === 0)
    return order;
  const hasRoom = (candidate: Order) =>
    !findBlockingLimit(applicableLimits(scope, rules, candidate), maxAmounts(candidate), scope.nowMs);
  return rotateModels(scope, caller.key.id, order, takesTurn).find(hasRoom) ?? order;
}

function queueJob(scope: Scope, caller: Caller, submission: Submission, order: Order): Job {
  const [{ nowMs }, { jobId: id, idempotency, sending }] = [scope, submission];
  if (submission.wasScreened) forgiveScreening(scope, caller.key.customer);
  countUnfundedJob(scope);
  if (order.files.length > 0) keepStagedMedia(scope, jobPrefix(scope.organizationId, id));
  saveIdempotencyKey(scope, scopeIdempotency(caller, idempotency), id);
  const mayBeRetried = sending !== undefined && sending.retryCount !== null;
  if (mayBeRetried) recordSending(scope, caller, sending, id);
  return insertJob(scope, {
    id,
    keyId: caller.key.id,
    customer: caller.key.customer,
    ...markToken(caller),
    ...(caller.customer?.prepaid && { prepaid: true }),
    ...(mayBeRetried && order.stream === "attached" && { replayable: true }),
    createdMs: nowMs,
    countedMs: nowMs,
    startedMs: null,
    order,
    round: 1,
    state: queuedState(order, nowMs + order.startWithinMs, scope),
    attempts: [],
    releases: 0,
    lastResult: null,
    deleted: false,
    takedown: null,
    report: null,
  });
}

/** Returns a job's first output file, if it has one that another job could use as an input. */
function findOutputMedia(job: Job): KnownMedia | undefined {
  if (!isIn(job, "completed")) return undefined;
  const [{ work }, { output }] = [job.order, job.state];
  const [first, facts] = [output.items[0], kindModule(work).outputFacts(work, output)];
  return first && facts && { ...first, ...facts };
}

/**
 * Checks the key, policies, limits, funds and storage. Returns the answer to a request that is refused or is a repeat,
 * and otherwise the job's order.
 */
function review(
  scope: Scope,
  caller: Caller,
  rules: Rule[],
  submission: Submission,
  request: OrderRequest,
  takesTurn: boolean,
): Admission | { order: Order } {
  const earlier = findEarlierJob(scope, caller, submission);
  if (earlier) return toAdmission(scope, caller, rules, earlier);

  const order = chooseOrder(scope, caller, rules, request, takesTurn);
  const usages = applicableLimits(scope, rules, order);
  const blockingLimit = findBlockingLimit(usages, maxAmounts(order), scope.nowMs);
  if (blockingLimit) {
    notifyLimitReached(scope, caller, blockingLimit);
    const refusal = buildLimitRefusal(
      blockingLimit,
      maxAmounts(order),
      scope.nowMs,
      canSeeFigures(caller, blockingLimit),
    );
    return { refusal, limits: visibleLimits(caller, usages) };
  }
  checkMaySubmit(scope, caller);
  const walletRefusal = findWalletRefusal(scope, caller.customer, order);
  if (walletRefusal) return { refusal: walletRefusal, limits: visibleLimits(caller, usages) };
  const refusal = findFundsRefusal(scope, caller, order.holdMicros);
  if (refusal)
    return {
      refusal: topUpForRefusedJob(scope, order.holdMicros, refusal),
      limits: visibleLimits(caller, usages),
    };
  const { customer } = caller.key;
  const reservedBytes =
    order.files.length > 0 ? readReservedBytes(scope, jobPrefix(scope.organizationId, submission.jobId)) : 0;
  requireStorageRoom(scope, customer, totalBytes(order.files), reservedBytes);
  checkUnfundedJobs(scope, customer);
  return { order: withKeepTerms(scope, caller, order) };
}

export const admissionOperations = {
  /** Returns the job that an earlier copy of this request created, or null if the request is new. */
  repeatOf(scope: Scope, hash: KeyHash, submission: Submission): Admission | null {
    const caller = authenticate(scope, hash);
    const earlier = findEarlierJob(scope, caller, submission);
    return earlier ? toAdmission(scope, caller, callerRules(scope, caller), earlier) : null;
  },

  /**
   * Prepares for a job's inputs to be fetched and stored, so that they are erased if the job is never
   * admitted. Returns the earlier job if the request is a repeat, and otherwise null.
   */
  stageInputs(
    scope: Scope,
    hash: KeyHash,
    submission: Submission,
    model: string,
    need?: StorageNeed,
  ): Admission | null {
    const caller = authenticate(scope, hash);
    const rules = callerRules(scope, caller);
    const earlier = findEarlierJob(scope, caller, submission);
    if (earlier) return toAdmission(scope, caller, rules, earlier);
    checkModel(rules, model);
    checkNotSuspended(scope, caller.customer);
    stageMedia(scope, caller.key.customer, jobPrefix(scope.organizationId, submission.jobId), need);
    return null;
  },

  /**
   * Finds the stored media that a `file_` or `gen_` id refers to.
   * `param` is the request field that gave the id.
   */
  locateMedia(scope: Scope, hash: KeyHash, id: string, param: string): KnownMedia {
    const caller = authenticate(scope, hash);
    if (!id.startsWith("gen_")) return requireVisibleFile(scope, caller, id, param);
    const media = findOutputMedia(requireVisibleJob(scope, caller, id, param));
    if (media) return media;
    throw new CapstanError("invalid_input", `Generation ${id} has no output to use as \`${param}\`.`, {
      param,
    });
  },

  /**
   * Makes every check that `admit` makes, before Llama Guard is paid to screen the job. Returns null if the job would
   * be admitted now.
   */
  beginScreening(
    scope: Scope,
    hash: KeyHash,
    submission: Submission,
    request: OrderRequest,
  ): Admission | null {
    const caller = authenticate(scope, hash);
    const reviewed = review(scope, caller, callerRules(scope, caller), submission, request, false);
    if (!("order" in reviewed)) return reviewed;
    countScreening(scope, caller.key.customer);
    return null;
  },

  /** If every check passes, this counts the job, holds its cost and queues it. */
  admit(scope: Scope, hash: KeyHash, submission: Submission, request: OrderRequest): Admission {
    const caller = authenticate(scope, hash);
    const rules = callerRules(scope, caller);
    const reviewed = review(scope, caller, rules, submission, request, true);
    if (!("order" in reviewed)) return reviewed;
    const admission = toAdmission(scope, caller, rules, queueJob(scope, caller, submission, reviewed.order));
    startAutoTopUpIfDue(scope);
    return admission;
  },
};
