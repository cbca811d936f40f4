// Some clients repeat a failed submission byte for byte, with nothing to mark it as a retry. People also send one
// request several times on purpose, to get several takes. This file tells the two apart as well as it can.
import { z } from "zod";
import { isEnded, isIn, type Job } from "../../jobs/job.ts";
import {
  findEarlierResource,
  type Idempotency,
  isFirstTime,
  saveIdempotencyKey,
} from "../../platform/durable/idempotency.ts";
import { authenticate, type Caller, canSee, scopeIdempotency } from "../access/authenticate.ts";
import type { KeyHash } from "../access/key-store.ts";
import type { Scope } from "../scope.ts";
import { requireVisibleJob } from "./buyer.ts";
import { findJob } from "./store.ts";

/** This is longer than a client waits for a reply before it tries again, which is 300 s for Node's fetch. */
const REMEMBERED_MS = 330_000;
/** Only this many calls with the same content are remembered. */
const MAX_CALLS = 16;
/** A retry that follows a held reply comes within this time, plus a pause that doubles with each retry. */
const RECONNECT_MS = 5000;
const FIRST_PAUSE_MS = 500;
const MAX_PAUSE_MS = 30_000;

export interface Arrival {
  /** `key` is new for each request. `fingerprint` covers the caller's credential and all that it sent. */
  idempotency: Idempotency;
  arrivedMs: number;
  /** The client's shortest pause before a retry. */
  minPauseMs: number;
  /** How often the client retries one call, at most. */
  maxRetries: number;
  /** Whether the client says which reply it received last, in `receivedJobId`. */
  reportsReplies: boolean;
  receivedJobId: string | undefined;
}

/** One call of a client, which may have made several requests. */
const Call = z.object({ key: z.string(), firstMs: z.number(), lastMs: z.number(), retries: z.int() });
type Call = z.infer<typeof Call>;

const receipt = (jobId: string): Idempotency => ({ key: `received/${jobId}`, fingerprint: "" });
const heldReply = (jobId: string): Idempotency => ({ key: `replied/${jobId}`, fingerprint: "" });

function noteReceived(scope: Scope, caller: Caller, jobId: string): void {
  const job = findJob(scope, jobId);
  if (job && canSee(caller, job)) isFirstTime(scope, receipt(jobId).key, REMEMBERED_MS);
}

/** Whether the client may still be without the reply that names this job. */
function mayBeUnanswered(scope: Scope, job: Job, { retries }: Call, arrival: Arrival): boolean {
  if (job.deleted || findEarlierResource(scope, receipt(job.id)) !== undefined) return false;
  if (!isEnded(job)) return true;
  // The job cost nothing, so another one cannot make the call pay twice.
  if (!isIn(job, "completed")) return false;
  const repliedMs = findEarlierResource(scope, heldReply(job.id));
  if (repliedMs === undefined) return true;
  // Nothing follows a held reply to show that it arrived, so only the time since it was sent can tell.
  const sinceReplyMs = arrival.arrivedMs - Number(repliedMs);
  if (!arrival.reportsReplies && sinceReplyMs >= 0 && sinceReplyMs < arrival.minPauseMs) return false;
  return sinceReplyMs <= RECONNECT_MS + Math.min(MAX_PAUSE_MS, FIRST_PAUSE_MS * 2 ** retries);
}

function findRetriedCall(scope: Scope, caller: Caller, calls: Call[], arrival: Arrival): Call | undefined {
  // Requests that follow each other faster than the client retries are a loop, or were sent together.
  if (calls.some(({ firstMs }) => arrival.arrivedMs - firstMs < arrival.minPauseMs)) return undefined;
  return calls.find((call) => {
    if (call.retries >= arrival.maxRetries) return false;
    const id = findEarlierResource(
      scope,
      scopeIdempotency(caller, { ...arrival.idempotency, key: call.key }),
    );
    const job = id === undefined ? undefined : findJob(scope, id);
    // A call with no job was refused, or is still being admitted. Sharing its key is safe either way.
    return !job || mayBeUnanswered(scope, job, call, arrival);
  });
}

export const unmarkedRetryOperations = {
  /** Returns the idempotency key to submit under: that of the call that this request retries, or else its own. */
  identifyCall(scope: Scope, hash: KeyHash, arrival: Arrival): Idempotency {
    const caller = authenticate(scope, hash);
    const { idempotency, arrivedMs, receivedJobId } = arrival;
    if (receivedJobId !== undefined) noteReceived(scope, caller, receivedJobId);

    const list = { key: `calls/${idempotency.fingerprint}`, fingerprint: "" };
    // The call that was heard from longest ago is first, so retries that come together find different calls.
    const calls = z
      .array(Call)
      .parse(JSON.parse(findEarlierResource(scope, list) ?? "[]"))
      .filter(({ lastMs }) => lastMs > scope.nowMs - REMEMBERED_MS);
    if (calls.some(({ key }) => key === idempotency.key)) return idempotency;

    const retried = findRetriedCall(scope, caller, calls, arrival);
    const call = retried
      ? { ...retried, lastMs: arrivedMs, retries: retried.retries + 1 }
      : { key: idempotency.key, firstMs: arrivedMs, lastMs: arrivedMs, retries: 0 };
    const remembered = [...calls.filter((other) => other !== retried), call].slice(-MAX_CALLS);
    saveIdempotencyKey(scope, list, JSON.stringify(remembered), REMEMBERED_MS);
    return { ...idempotency, key: call.key };
  },

  /** Records that a job's result is being sent to a client that waited for it, and is still connected. */
  noteHeldReply(scope: Scope, hash: KeyHash, jobId: string): void {
    requireVisibleJob(scope, authenticate(scope, hash), jobId);
    saveIdempotencyKey(scope, heldReply(jobId), String(scope.nowMs), REMEMBERED_MS);
  },

  /** Records that a client knows a job's id, so that no later request is taken for a retry of the one that made it. */
  noteJobReceived: (scope: Scope, hash: KeyHash, jobId: string): void =>
    noteReceived(scope, authenticate(scope, hash), jobId),
};
