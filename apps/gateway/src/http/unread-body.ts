/** Bounds on the draining, so that a refusal is still quick when a body is endless or has stalled. */
const MAX_DRAIN_MS = 2000;
const STALL_MS = 250;
const MAX_DRAIN_BYTES = 100_000_000;

/**
 * Reads and drops what is left of a refused request's body. Answering while the client is still sending
 * closes the connection under it, and most clients then report a broken pipe instead of the refusal.
 */
export async function drainUnreadBody({ body, headers }: Request): Promise<void> {
  if (!body || body.locked || Number(headers.get("Content-Length")) > MAX_DRAIN_BYTES) return;
  const reader = body.getReader();
  const giveUp = () => reader.cancel().catch(() => {});
  const untilMs = Date.now() + MAX_DRAIN_MS;
  for (let drainedBytes = 0; drainedBytes <= MAX_DRAIN_BYTES && Date.now() < untilMs; ) {
    const stall = setTimeout(giveUp, STALL_MS);
    const chunk = await reader.read().catch(() => undefined);
    clearTimeout(stall);
    if (!chunk || chunk.done) return;
    drainedBytes += chunk.value.length;
  }
  await giveUp();
}
