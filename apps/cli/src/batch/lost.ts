import { LIMITS } from "@capstan/protocol";
import { type Capstan, paginate } from "@capstan/sdk";
import { errorMessage } from "../terminal/print.ts";
import { affectsEveryJob } from "./check.ts";
import type { Journal } from "./folder/journal.ts";

/** How far this machine's clock may be ahead of the gateway's. */
const CLOCK_SKEW_MS = 3600_000;

/**
 * Finds the submitted jobs whose reply was lost, by the token in their metadata. Resending the idempotency
 * key would also find them, but only for a day. A job that is not found is sent again under the same key, in
 * case the first request is still in transit.
 */
export async function recoverLostReplies(client: Capstan, journal: Journal, keys: string[]): Promise<void> {
  const unsure = new Map<unknown, string>();
  let sinceMs = Infinity;
  for (const key of keys) {
    const entry = journal.get(key);
    if (!entry || entry.id || entry.error) continue;
    unsure.set(entry.token, key);
    sinceMs = Math.min(sinceMs, entry.sentMs - CLOCK_SKEW_MS);
  }
  if (unsure.size === 0) return;
  for await (const { id, metadata, created_at } of paginate((page) =>
    client.generations.list({ ...page, limit: LIMITS.pageSize }),
  )) {
    const key = unsure.get(metadata.batch_job);
    if (key) journal.record(key, { id });
    unsure.delete(metadata.batch_job);
    if (unsure.size === 0 || Date.parse(created_at) < sinceMs) return;
  }
}

/** Marks for resubmission each job that the gateway no longer has and whose files were not saved. */
export async function markLostJobs(client: Capstan, journal: Journal, keys: string[]): Promise<void> {
  for (const key of keys) {
    const { id, error } = journal.get(key) ?? {};
    if (!id || error) continue;
    await client.generations.get(id).catch((refusal) => {
      if (affectsEveryJob(refusal)) throw refusal;
      journal.record(key, { error: errorMessage(refusal), files: undefined });
    });
  }
}
