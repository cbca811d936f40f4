// A held reply is one that the gateway delays while a job runs. It must reach its client before the client gives up.

import type { RequestContext } from "./route.ts";

/** Stainless generates OpenAI's clients and Replicate's 2.x. Its JavaScript clients send the first, and Python's the second. */
const TIMEOUT_HEADERS = ["X-Stainless-Timeout", "X-Stainless-Read-Timeout"];
const MIN_MARGIN_MS = 1000;
const MAX_MARGIN_MS = 5000;

/** Returns the timeout that the client states in a header, or Infinity if it states none. */
export function readStatedTimeoutMs({ headers }: Request): number {
  const stated = TIMEOUT_HEADERS.map((name) => Number(headers.get(name)) * 1000);
  return Math.min(...stated.filter((ms) => ms > 0));
}

/** Returns the part of a client's timeout that the gateway may use. The rest is for the network, both ways. */
export const usableMs = (timeoutMs: number): number =>
  timeoutMs - Math.min(MAX_MARGIN_MS, Math.max(MIN_MARGIN_MS, timeoutMs / 4), timeoutMs / 2);

export interface Hold {
  /** The longest that the reply should be held. */
  maxMs?: number;
  /** The timeout that the route's clients are known to have. A shorter one in a header takes its place. */
  clientTimeoutMs?: number;
}

/**
 * Returns how much longer a reply may be held, which is 0 once its time is up. Both bounds are counted from the
 * request's arrival. Give at least one.
 */
export function holdLeftMs(
  { hono, request }: RequestContext,
  { maxMs = Infinity, clientTimeoutMs = Infinity }: Hold,
): number {
  const holdMs = Math.min(maxMs, usableMs(Math.min(clientTimeoutMs, readStatedTimeoutMs(request))));
  return Math.max(0, Math.floor(hono.var.arrivedMs + holdMs - Date.now()));
}
