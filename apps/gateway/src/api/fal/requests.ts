// What a client can do with a request once it has the id.
import { CapstanError, type FalCancellation, type FalStatus } from "@capstan/protocol";
import { z } from "zod";
import type { JobView } from "../../account/jobs/buyer.ts";
import { isEnded, isIn } from "../../jobs/job.ts";
import { logFailure } from "../../platform/log.ts";
import type { KeyCaller } from "../http/access.ts";
import { errorResponse, FAL_PATH } from "../http/errors.ts";
import { eventStream, formatEvent, KEEP_ALIVE, KEEP_ALIVE_MS } from "../http/event-stream.ts";
import { type RequestContext, requestOrigin } from "../http/route.ts";
import { presentJob, presentView } from "../jobs/generation.ts";
import { withoutRetry } from "../jobs/translate.ts";
import { POLL_INTERVAL_MS, PollPacer } from "./pace.ts";
import { findFailure, toFalResult, toFalStatus } from "./present.ts";

/**
 * A disconnected client is not always noticed, so a stream ends after this time. It is longer than a job waits by
 * default and then runs, because fal's client does not reconnect.
 */
const STREAM_LIFETIME_MS = 2 * 3600_000;
/** Cloudflare limits the calls that one request makes, so a stream reads its job less often as it ages. */
const STREAM_AGE_PER_PAUSE = 20;
const MAX_STREAM_PAUSE_MS = 45_000;

export const StatusQuery = z.object({ logs: z.string().optional().describe("`1` or `true` adds the logs.") });
type StatusQuery = z.infer<typeof StatusQuery>;

const wantsLogs = ({ logs = "" }: StatusQuery): boolean => /^(1|true)$/i.test(logs);

const pacer = new PollPacer();

/** Reads a job, and records that the client has its id. */
async function readJob({ account, key }: KeyCaller, id: string): Promise<JobView> {
  const view = await account.getJob(key, id);
  await account.noteJobReceived(key, id);
  return view;
}

async function readPaced(caller: KeyCaller, id: string): Promise<JobView> {
  const { account, key, organizationId } = caller;
  const poller = `${organizationId}/${id.slice(0, 64)}`;
  if (pacer.has(poller)) return account.watchJob(key, id, { timeoutMs: pacer.holdMs(poller, Date.now()) });
  const view = await readJob(caller, id);
  pacer.holdMs(poller, Date.now());
  return view;
}

async function presentStatus(context: RequestContext, caller: KeyCaller, view: JobView, query: StatusQuery) {
  const generation = await presentJob(context, caller.organizationId, view);
  return toFalStatus(generation, requestOrigin(context.request), wantsLogs(query));
}

export const readStatus = async (
  context: RequestContext,
  caller: KeyCaller,
  id: string,
  query: StatusQuery,
): Promise<FalStatus> => presentStatus(context, caller, await readPaced(caller, id), query);

async function* statusEvents(
  context: RequestContext,
  caller: KeyCaller,
  first: JobView,
  query: StatusQuery,
): AsyncGenerator<string> {
  const startMs = Date.now();
  let sent = { state: "", logs: 0, atMs: 0 };
  try {
    for (let view = first; Date.now() - startMs < STREAM_LIFETIME_MS; ) {
      const { logs, ...status } = await presentStatus(context, caller, view, query);
      const state = JSON.stringify(status);
      if (state !== sent.state) {
        // The client joins the logs of all events.
        yield formatEvent(JSON.stringify({ ...status, logs: logs.slice(sent.logs) }));
        sent = { state, logs: logs.length, atMs: Date.now() };
      } else if (Date.now() - sent.atMs >= KEEP_ALIVE_MS) {
        yield KEEP_ALIVE;
        sent.atMs = Date.now();
      }
      if (isEnded(view.job)) return;
      const pauseMs = Math.max(POLL_INTERVAL_MS, (Date.now() - startMs) / STREAM_AGE_PER_PAUSE);
      view = await caller.account.watchJob(caller.key, view.job.id, {
        timeoutMs: Math.min(MAX_STREAM_PAUSE_MS, pauseMs),
        ...(status.status === "IN_QUEUE" && { unlike: view.version }),
      });
    }
  } catch (error) {
    // The format has no event for an error. The client asks for the result next, and is told the cause then.
    if (!(error instanceof CapstanError))
      logFailure("wait_failed", error, { job: first.job.id, request: context.hono.var.requestId });
  }
}

export async function streamStatus(
  context: RequestContext,
  caller: KeyCaller,
  id: string,
  query: StatusQuery,
): Promise<Response> {
  const response = eventStream(statusEvents(context, caller, await readJob(caller, id), query));
  return withRequestId(response, id);
}

/** fal's JavaScript client reads a request's id from a header of its result or its error. */
export function withRequestId(response: Response, id: string): Response {
  response.headers.set("X-Fal-Request-Id", id);
  return response;
}

export async function readResult(context: RequestContext, caller: KeyCaller, id: string): Promise<Response> {
  const generation = await presentView(context, await readJob(caller, id));
  const result = toFalResult(generation);
  if (result) return withRequestId(Response.json(result), id);
  const error =
    findFailure(generation) ??
    new CapstanError("conflict", `Request ${id} is still in progress. Wait until its status is COMPLETED.`, {
      status: 400,
    });
  return withRequestId(errorResponse(withoutRetry(error, context), FAL_PATH), id);
}

export async function cancelRequest({ account, key }: KeyCaller, id: string): Promise<FalCancellation> {
  const { job } = await account.cancelJob(key, id);
  if (isIn(job, "cancelled")) return { status: "CANCELLATION_REQUESTED" };
  const message = `Request ${id} has already completed, so it cannot be cancelled.`;
  throw new CapstanError("conflict", message, { status: 400 });
}
