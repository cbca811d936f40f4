// An `Account`'s part in erasing its organization. A message in the outbox asks for each next step, so an erasure
// goes on after a crash. The ledger, top-ups, payouts and reports stay, without the text that people wrote.
import { CapstanError, type ErasureRequest, formatMicros } from "@capstan/protocol";
import { skipInspections } from "../../jobs/inspection.ts";
import { cancel } from "../../jobs/transitions.ts";
import { audit } from "../../platform/durable/audit.ts";
import { DUE_BATCH } from "../../platform/durable/deadlines.ts";
import { eraseRows } from "../../platform/durable/erase-rows.ts";
import { jobPrefix } from "../../platform/r2/store.ts";
import { revokeAllKeys } from "../access/key-store.ts";
import { type ErasureState, erasureState } from "../erasure-state.ts";
import { removeFile } from "../files/files.ts";
import { eraseLedgerNotes } from "../history/notes.ts";
import { deleteJobRow, findJob, saveJob } from "../jobs/store.ts";
import type { ErasureStep } from "../messages.ts";
import { billing } from "../money/billing-state.ts";
import { readBalances } from "../money/ledger.ts";
import { CHECKOUT_MS, topUps } from "../payments/top-ups.ts";
import { reschedulePayout } from "../payouts/payouts.ts";
import { requireProfile, updateProfile } from "../profile.ts";
import { eraseStandingReason, notifyStandingChanged } from "../provider/standing.ts";
import type { Scope } from "../scope.ts";
import { eraseWalletEntries } from "../wallets/entries.ts";

const ERASED_NAME = "Erased organization";
const FIRST_STEP: ErasureStep = { usageFromMs: 0 };

const ERASED_TABLES = {
  keys: "seq",
  customers: "seq",
  erasures: "customer",
  deleted_customers: "id",
  meters: "subject",
  meter_groups: "key_id",
  metered_tokens: "id",
  turns: "key_id",
  cancellations: "subject",
  allowances: "subject",
  fingerprints: "seq",
  wallets: "customer",
  wallet_checkpoints: "customer",
};

/** Each of these sets the free text in one table of money records to null. */
const TEXT_ERASURES = [
  `UPDATE reports SET item = json_set(item, '$.report.comment', NULL, '$.report.resolution', NULL,
    '$.usage.externalCustomerId', NULL, '$.usage.metadata', json('{}'))`,
  `UPDATE top_ups SET item = json_remove(json_set(item, '$.url', NULL, '$.failureReason', NULL),
    '$.links', '$.customer', '$.endsPause')`,
  "UPDATE payouts SET item = json_set(item, '$.failureReason', NULL, '$.reference', NULL)",
];

/** Says which payment is still undecided. Its outcome could leave money with an organization that has no members. */
function describeOpenPayment(scope: Scope): string | undefined {
  if (readBalances(scope).transfers !== 0) return "a payout is on its way";
  if (billing.read(scope).openDisputes.length > 0) return "a payment is disputed";
  const isPayable = `item ->> 'status' = 'processing' OR (item ->> 'status' = 'open' AND item ->> 'url' IS NOT NULL
    AND item ->> 'createdMs' > ${scope.nowMs - CHECKOUT_MS})`;
  return topUps.total(scope, "1", isPayable) > 0 ? "a top-up can still be paid, for up to a day" : undefined;
}

function checkSettled(scope: Scope, { despite_balance }: ErasureRequest): void {
  const payment = describeOpenPayment(scope);
  if (payment)
    throw new CapstanError(
      "conflict",
      `It cannot be erased while ${payment}. Suspend it, and try again later.`,
    );
  const { available, held, earnings_pending, earnings_available } = readBalances(scope);
  const [creditMicros, earningsMicros] = [available + held, earnings_pending + earnings_available];
  if (despite_balance || (creditMicros === 0 && earningsMicros === 0)) return;
  const message = `It has ${formatMicros(creditMicros)} of credit and ${formatMicros(earningsMicros)} of earnings. Settle that first, or erase it despite its balance.`;
  throw new CapstanError("conflict", message, { param: "despite_balance" });
}

const eraseBillingDetails = (scope: Scope) =>
  billing.update(scope, {
    stripeCustomer: null,
    savedMethod: null,
    autoTopUp: null,
    autoTopUpPaused: null,
    connectedAccount: null,
    payoutSchedule: "manual",
  });

/** The newest come first, so that the jobs under way are the first to be stopped. */
const readNewestIds = ({ db }: Scope, table: "jobs" | "files"): string[] =>
  db.all(`SELECT id FROM ${table} ORDER BY seq DESC LIMIT ?`, DUE_BATCH).map(({ id }) => String(id));

/** A job that is under way is cancelled first, which settles its hold as for any other cancellation. */
function eraseJobs(scope: Scope): boolean {
  const ids = readNewestIds(scope, "jobs");
  for (const id of ids) {
    const job = findJob(scope, id);
    if (!job) continue;
    const ended = saveJob(scope, job, cancel(job, scope));
    deleteJobRow(scope, saveJob(scope, ended, skipInspections(ended)));
    scope.outbox.add("media", { prefix: jobPrefix(scope.organizationId, id) });
  }
  return ids.length > 0;
}

const eraseFiles = (scope: Scope): boolean =>
  readNewestIds(scope, "files").map((id) => removeFile(scope, id)).length > 0;

export const erasureOperations = {
  readErasure(scope: Scope): ErasureState {
    requireProfile(scope);
    return erasureState.read(scope);
  },

  /** Shuts everyone out at once, and starts the erasure. A repeat changes nothing. */
  beginErasure(scope: Scope, request: ErasureRequest): ErasureState {
    const earlier = erasureOperations.readErasure(scope);
    if (earlier.requestedMs !== null) return earlier;
    checkSettled(scope, request);
    updateProfile(scope, { name: ERASED_NAME, policy: {}, suspended: "It was erased.", usesWebhooks: false });
    revokeAllKeys(scope);
    for (const table of ["members", "invitations"]) scope.db.run(`DELETE FROM ${table}`);
    eraseBillingDetails(scope);
    reschedulePayout(scope);
    notifyStandingChanged(scope);
    scope.outbox.add("names", { name: ERASED_NAME });
    scope.outbox.add("erasure", FIRST_STEP);
    return erasureState.update(scope, { requestedMs: scope.nowMs });
  },

  /** Erases a batch of what the object holds. Returns false once there was nothing left. */
  eraseBatch: (scope: Scope): boolean =>
    eraseJobs(scope) || eraseFiles(scope) || eraseWalletEntries(scope) || eraseRows(scope.db, ERASED_TABLES),

  /** A message that is still in the outbox would put back what was erased at its destination. */
  hasUnsentMessages: ({ db }: Scope): boolean =>
    db.first("SELECT 1 FROM outbox WHERE destination != 'erasure' LIMIT 1") !== undefined,

  eraseFreeText(scope: Scope): void {
    for (const sql of TEXT_ERASURES) scope.db.run(sql);
    eraseLedgerNotes(scope);
    eraseBillingDetails(scope);
    eraseStandingReason(scope);
  },

  continueErasure(scope: Scope, step: ErasureStep): void {
    scope.outbox.add("erasure", step);
  },

  finishErasure(scope: Scope): void {
    erasureState.update(scope, { finishedMs: scope.nowMs });
    audit(scope, "operator", "organization.erased", scope.organizationId, {});
  },
};
