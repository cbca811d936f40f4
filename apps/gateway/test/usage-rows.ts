// Does with usage rows in memory what the gateway asks of Postgres.
import type { ErasureStores } from "../src/account/erasure/deliver.ts";

/** Answers an account's request for its charges, as Postgres does, in pages of two. */
export function readCharges(rows, buyer: string, { start_time, end_time, cursor = "0" }) {
  const isAsked = ({ organizationId, costMicros, endedMs }) =>
    organizationId === buyer &&
    costMicros > 0 &&
    endedMs >= Date.parse(start_time) &&
    endedMs < Date.parse(end_time);
  const [charges, end] = [[...rows].filter(isAsked), Number(cursor) + 2];
  const items = charges.slice(Number(cursor), end).map((usage) => ({ usage }));
  return { items, nextCursor: end < charges.length ? String(end) : null };
}

/** Erases from the webhook log, and from the usage rows that stand for Postgres, even while their links are down. */
export function erasureStores(usage: Map<string, object>, sender): ErasureStores {
  const erase = async (test, changes) => {
    for (const [id, row] of usage) if (test(row)) usage.set(id, { ...row, metadata: {}, ...changes });
    return undefined;
  };
  return {
    // A link that is up delivers within a few turns.
    async waitUntil(isDone) {
      for (let turns = 0; turns < 100 && !isDone(); turns++) await Promise.resolve();
      return isDone();
    },
    eraseMetadata: (jobIds) => erase((row) => jobIds.includes(row.jobId), {}),
    eraseUsage: (id) => erase((row) => row.customerId === id, { externalCustomerId: id }),
    eraseWebhooks: async (customer) => sender.eraseCustomer(customer),
    eraseAuditText: async () => {},
    eraseReportText: async () => {},
  };
}
