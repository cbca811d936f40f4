// What an `Account` holds of a customer, in the order in which it is erased.
import { anonymize } from "../../jobs/anonymize.ts";
import type { TokenRef } from "../../jobs/job.ts";
import { cancel } from "../../jobs/transitions.ts";
import { redactJob } from "../../kinds/index.ts";
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { queryRows } from "../../platform/durable/table.ts";
import { jobPrefix } from "../../platform/r2/store.ts";
import { removeFile } from "../files/files.ts";
import { reports } from "../jobs/reports.ts";
import { eraseRecentRequests } from "../jobs/retries.ts";
import { findJob, saveJob } from "../jobs/store.ts";
import type { Scope } from "../scope.ts";
import { eraseWalletReasons } from "../wallets/entries.ts";

/** One transaction changes at most this many rows of a table. Ending one job reads some tens of other rows. */
const BATCH_ROWS = 100;
/** Reports have no index by customer, so one transaction looks through this many of them. */
const SCANNED_REPORTS = 500;
const BATCH_IDEMPOTENCY_KEYS = 1000;

/** Erases a batch of a customer's rows from before `beforeSeq`. Returns where to go on, or undefined if none is left. */
type Part = (scope: Scope, customer: string, beforeSeq: number) => number | undefined;

const ROW = { seq: numberColumn, id: textColumn };

/** The newest rows come first, so that the jobs under way are the first to be stopped. */
const inBatches =
  (table: "jobs" | "files" | "keys", erase: (scope: Scope, ids: string[]) => void): Part =>
  (scope, customer, beforeSeq) => {
    const sql = `SELECT seq, id FROM ${table} WHERE customer = ? AND seq < ? ORDER BY seq DESC LIMIT ${BATCH_ROWS}`;
    const rows = queryRows(scope.db, ROW, sql, customer, beforeSeq);
    if (rows.length > 0)
      erase(
        scope,
        rows.map(({ id }) => id),
      );
    return rows[BATCH_ROWS - 1]?.seq;
  };

/** Deletes up to `count` of the idempotency keys that start with `prefix`. Returns whether more may be left. */
function deleteIdempotencyKeys({ db }: Scope, prefix: string, count: number): boolean {
  const sql =
    "DELETE FROM idempotency WHERE key IN (SELECT key FROM idempotency WHERE key >= ? AND key < ? LIMIT ?) RETURNING 1";
  return db.all(sql, prefix, `${prefix}~`, count).length === count;
}

/** A token is stored nowhere, so its idempotency keys are found through its jobs and files, which made one each. */
function forgetTokenRequest(scope: Scope, token: TokenRef | undefined): void {
  if (token) deleteIdempotencyKeys(scope, `${token.id}/`, 1);
}

/** A job under way is cancelled, which settles its holds. Its row stays until it expires, as a deleted job's does. */
function eraseJobs(scope: Scope, ids: string[]): void {
  for (const id of ids) {
    const job = findJob(scope, id);
    if (!job) continue;
    // It is one change, so that the events and the usage row of the cancellation hold nothing of the customer's either.
    saveJob(scope, job, anonymize(redactJob(cancel(job, scope))));
    scope.outbox.add("media", { prefix: jobPrefix(scope.organizationId, id) });
    forgetTokenRequest(scope, job.token);
  }
}

function eraseFiles(scope: Scope, ids: string[]): void {
  for (const id of ids) forgetTokenRequest(scope, removeFile(scope, id)?.token);
}

function eraseKeys({ db, outbox }: Scope, ids: string[]): void {
  db.run(
    `UPDATE keys SET key = json_set(key, '$.name', NULL, '$.policy', json('{}'), '$.customer.externalId', customer)
     WHERE id IN (SELECT value FROM json_each(?))`,
    JSON.stringify(ids),
  );
  outbox.add("erasures", { type: "audit", targets: ids });
}

const eraseReports: Part = (scope, customer, beforeSeq) => {
  const sql = `SELECT seq, id, item ->> '$.usage.customerId' IS ? AS is_own FROM reports
    WHERE seq < ? ORDER BY seq DESC LIMIT ${SCANNED_REPORTS}`;
  const rows = queryRows(scope.db, { ...ROW, isOwn: numberColumn }, sql, customer, beforeSeq);
  const own = rows.filter(({ isOwn }) => isOwn).slice(0, BATCH_ROWS);
  const erased = own
    .flatMap(({ id }) => reports.find(scope, id) ?? [])
    .map((stored) => {
      const report = { ...stored.report, comment: null, resolution: null };
      const usage = { ...stored.usage, externalCustomerId: customer, metadata: {} };
      return reports.save(scope, { ...stored, report, usage }).id;
    });
  if (erased.length > 0) {
    scope.outbox.add("erasures", { type: "reports", ids: erased });
    scope.outbox.add("erasures", { type: "audit", targets: erased });
  }
  return (own[BATCH_ROWS - 1] ?? rows[SCANNED_REPORTS - 1])?.seq;
};

/** A customer's requests are under `ID/`, and the marks of the limits that it has reached under `["ID"`. */
const eraseIdempotencyKeys: Part = (scope, customer, beforeSeq) =>
  [`${customer}/`, `["${customer}"`].some((prefix) =>
    deleteIdempotencyKeys(scope, prefix, BATCH_IDEMPOTENCY_KEYS),
  )
    ? beforeSeq
    : undefined;

/** An erasure that is under way stores the name of its part, so keep the names. */
export const PARTS: [name: string, erase: Part][] = [
  ["jobs", inBatches("jobs", eraseJobs)],
  ["files", inBatches("files", eraseFiles)],
  ["keys", inBatches("keys", eraseKeys)],
  ["reports", eraseReports],
  ["wallet", (scope, customer, beforeSeq) => (eraseWalletReasons(scope, customer) ? beforeSeq : undefined)],
  ["idempotency", eraseIdempotencyKeys],
  [
    "requests",
    (scope, customer, beforeSeq) => (eraseRecentRequests(scope, customer) ? beforeSeq : undefined),
  ],
];
