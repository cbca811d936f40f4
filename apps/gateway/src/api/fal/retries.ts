import { CapstanError } from "@capstan/protocol";
import type { Idempotency } from "../../platform/durable/idempotency.ts";
import { newId } from "../../platform/ids.ts";
import { logFailure } from "../../platform/log.ts";
import type { KeyCaller } from "../http/access.ts";
import { FAL_PATH } from "../http/errors.ts";
import { hashIdempotency, readIdempotencyKey, shortenStrings } from "../http/idempotency.ts";
import type { RequestContext } from "../http/route.ts";
import { TARGET_HEADER } from "./target.ts";

/** fal has one host that queues a request, and one that answers with its result. */
export type Service = "queue" | "run";

/** Each client's shortest pause before it retries, from its source. */
const PYTHON_PAUSE_MS = 50;
const JAVASCRIPT_PAUSE_MS = { run: 375, queue: 750 };
const MAX_RETRIES = { python: 9, javaScript: 3 };

/** Python's client keeps cookies, so its next submission shows that it received the reply to this one. */
const RECEIPT_COOKIE = "fal_last_request";
const RECEIPT_PATTERN = new RegExp(`\\b${RECEIPT_COOKIE}=(gen_\\w{1,60})`);

const isPythonClient = ({ headers }: Request): boolean =>
  /^fal-client\/.*python/.test(headers.get("User-Agent") ?? "");

const isJavaScriptClient = ({ headers }: Request): boolean =>
  headers.has(TARGET_HEADER) || (headers.get("User-Agent") ?? "").startsWith("@fal-ai/client");

export const receiptHeaders = (request: Request, jobId: string): Record<string, string> =>
  isPythonClient(request)
    ? { "Set-Cookie": `${RECEIPT_COOKIE}=${jobId}; Path=${FAL_PATH}; Secure; HttpOnly; SameSite=Strict` }
    : {};

/**
 * Finds the earlier call that a request retries, since fal's clients send no idempotency key. Returns undefined if the
 * request has a key after all, or comes from a client that is not known to retry.
 */
export async function identifyCall(
  { request, hono }: RequestContext,
  { account, key }: KeyCaller,
  service: Service,
  content: unknown,
): Promise<{ idempotency: Idempotency; isRetry: boolean } | undefined> {
  const isPython = isPythonClient(request);
  if (readIdempotencyKey(request) !== undefined || !(isPython || isJavaScriptClient(request)))
    return undefined;
  const own = await hashIdempotency(request, newId("req"), [key, service, await shortenStrings(content)]);
  const idempotency = await account.identifyCall(key, {
    idempotency: own,
    arrivedMs: hono.var.arrivedMs,
    minPauseMs: isPython ? PYTHON_PAUSE_MS : JAVASCRIPT_PAUSE_MS[service],
    maxRetries: isPython ? MAX_RETRIES.python : MAX_RETRIES.javaScript,
    reportsReplies: isPython,
    receivedJobId: RECEIPT_PATTERN.exec(request.headers.get("Cookie") ?? "")?.[1],
  });
  return { idempotency, isRetry: idempotency.key !== own.key };
}

/** Records that a `run` is being answered. It never throws, because the result has been paid for and must be sent. */
export async function noteHeldReply(
  { request }: RequestContext,
  caller: KeyCaller,
  jobId: string,
): Promise<void> {
  if (request.signal.aborted) return;
  await caller.account.noteHeldReply(caller.key, jobId).catch((error) => {
    if (!(error instanceof CapstanError)) logFailure("retry_not_recorded", error, { job: jobId });
  });
}
