// The Worker's part in recognising a client's automatic retry. `account/jobs/retries.ts` does the matching.

import { CapstanError } from "@capstan/protocol";
import type { JobView } from "../../account/jobs/buyer.ts";
import type { Sending } from "../../account/jobs/retries.ts";
import { logFailure } from "../../platform/log.ts";
import type { KeyCaller } from "../http/access.ts";
import { readStatedTimeoutMs } from "../http/hold.ts";
import { hashIdempotency, readIdempotencyKey, shortenStrings } from "../http/idempotency.ts";
import type { RequestContext } from "../http/route.ts";

/** This is the default timeout of OpenAI's clients. A longer one is counted as this. */
const MAX_TIMEOUT_MS = 600_000;
/** A client pauses for less than this before it retries, unless `Retry-After` asks for more. */
const RETRY_PAUSE_MS = 30_000;
const MAX_RETRY_AFTER_MS = 120_000;

function readRetryCount({ headers }: Request): number | null {
  const count = headers.get("X-Stainless-Retry-Count") ?? "";
  return /^\d{1,4}$/.test(count) ? Number(count) : null;
}

/**
 * Describes this attempt at a request. `content` must be the same in a retry.
 * Returns undefined if the request's idempotency key is all that a retry needs.
 */
export async function readSending(
  { hono, request }: RequestContext,
  id: string,
  content: unknown,
): Promise<Sending | undefined> {
  const [retryCount, key] = [readRetryCount(request), readIdempotencyKey(request)];
  if (retryCount === null && key !== undefined) return undefined;
  const client = JSON.stringify([request.headers.get("User-Agent"), retryCount === null, key]);
  const hashes = await hashIdempotency(request, client, key ?? (await shortenStrings(content)));
  const timeoutMs = retryCount === null ? 0 : Math.min(MAX_TIMEOUT_MS, readStatedTimeoutMs(request));
  return {
    id,
    fingerprint: hashes.key.slice(0, 16) + hashes.fingerprint.slice(0, 32),
    retryCount,
    arrivedMs: hono.var.arrivedMs,
    keptMs: timeoutMs + RETRY_PAUSE_MS,
  };
}

/** Tells the `Account` what a retry will need to know about an attempt: that it was refused, or that its client left. */
export async function trackSending(
  { hono, request }: RequestContext,
  { account, key }: KeyCaller,
  sending: Sending | undefined,
  admission: Promise<JobView>,
): Promise<JobView> {
  if (!sending) return admission;
  hono.set("sending", sending);
  const report = (error: unknown) => logFailure("retry_not_recorded", error, { request: hono.var.requestId });

  async function recordDisconnect(unanswered: Sending) {
    const job = (await admission.catch(() => undefined))?.job;
    // An attached stream is cancelled when its reader leaves.
    if (job && job.order.stream !== "attached") await account.recordDisconnect(key, unanswered, job.id);
  }
  if (sending.retryCount === null) {
    request.signal.addEventListener("abort", () => {
      if (!hono.finalized) hono.executionCtx.waitUntil(recordDisconnect(sending).catch(report));
    });
    return admission;
  }

  try {
    return await admission;
  } catch (error) {
    if (error instanceof CapstanError && (error.status === 429 || error.status >= 500)) {
      const keptMs = Math.min(MAX_RETRY_AFTER_MS, (error.retryAfterSeconds ?? 0) * 1000) + RETRY_PAUSE_MS;
      await account.recordRefusal(key, { ...sending, keptMs }).catch(report);
    }
    throw error;
  }
}
