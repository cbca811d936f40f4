import { type Backup, CapstanError, formatMicros, LIMITS, type RestoreReport } from "@capstan/protocol";
import type { RestoreTotals } from "../../account/backup/restore.ts";
import { reconcile } from "../../account/operator/reconcile.ts";
import { type Env, readSettings } from "../../platform/env.ts";
import { logFailure } from "../../platform/log.ts";
import { advanceSequences, describeTables } from "../../platform/postgres/backup.ts";
import { withPostgres } from "../../platform/postgres/connect.ts";
import { readOrganizationIds } from "../../platform/postgres/directory.ts";
import { replaceReports } from "../../platform/postgres/reports.ts";
import { openStripe, withoutSecrets } from "../../platform/stripe/client.ts";
import { EVENT_HISTORY_DAYS } from "../../platform/stripe/history.ts";
import { DAY_MS } from "../../platform/time.ts";
import { accountStub } from "../../stubs.ts";
import { compareWithStripe } from "./compare-stripe.ts";
import { backupStub, callEach, listAccountNames } from "./objects.ts";
import { fingerprintSecrets } from "./secrets.ts";
import { restoredBackup, restoreProgress } from "./state.ts";

const MAX_NAMED_ORGANIZATIONS = 20;
const STILL_HELD = "Payouts, conversions and automatic top-ups are held until you run the restore again";

/** Postgres was read after the accounts, so it may show a decision on a report that the account never made. */
async function copyReports(env: Env, id: string): Promise<void> {
  let cursor: string | undefined;
  do {
    const { items, nextCursor } = await accountStub(env, id).readReports({ limit: LIMITS.pageSize, cursor });
    await withPostgres(env, (db) => replaceReports(db, items));
    cursor = nextCursor ?? undefined;
  } while (cursor !== undefined);
}

/** The tickets have been sent by now. This adds the rest of what queues derive from an account, such as inspection tasks. */
async function resendToQueues(env: Env, id: string): Promise<void> {
  const account = accountStub(env, id);
  let { next } = await account.resendToQueues(null);
  while (next) ({ next } = await account.resendToQueues(next));
}

/** Starts the loaded objects, and queues their jobs. Accounts start last, because they call the others at once. */
async function openObjects(env: Env, { id, objects, uses_stripe }: Backup): Promise<void> {
  await withPostgres(env, async (db) => advanceSequences(db, await describeTables(db)));
  const terms = { mustCheckStripe: uses_stripe || readSettings(env).stripe !== null };
  const others = objects.filter(({ type }) => type !== "account");
  await callEach(others, (object) => backupStub(env, object).openRestored(id, terms));
  await callEach(listAccountNames(objects), async (name) => {
    await backupStub(env, { type: "account", name }).openRestored(id, terms);
    while (!(await accountStub(env, name).queueRestoredJobs()));
    await resendToQueues(env, name);
    await copyReports(env, name);
  });
}

async function checkStripe(env: Env, backup: Backup): Promise<{ isDone: boolean; warnings: string[] }> {
  const settings = readSettings(env);
  const [ids, takenMs] = [listAccountNames(backup.objects), Date.parse(backup.taken_at)];
  if (!settings.stripe && backup.uses_stripe)
    return {
      isDone: false,
      warnings: [`The old gateway used Stripe, and this one has no Stripe key. ${STILL_HELD} with one.`],
    };

  const warnings: string[] = [];
  if (settings.stripe) {
    try {
      const unknown = await compareWithStripe(env, await openStripe(env), ids, takenMs);
      if (unknown.length > 0)
        warnings.push(
          `Stripe has payments or payouts of organizations that the backup lacks (${unknown.length} in all). ` +
            `Settle them in Stripe's dashboard: ${unknown.slice(0, MAX_NAMED_ORGANIZATIONS).join(", ")}.`,
        );
    } catch (error) {
      if (error instanceof CapstanError && error.code === "conflict")
        return { isDone: false, warnings: [`${error.message} ${STILL_HELD} with the right key.`] };
      logFailure("stripe_failed", withoutSecrets(error));
      return {
        isDone: false,
        warnings: [`Stripe could not be asked what it has done since the backup. ${STILL_HELD}.`],
      };
    }
    if (Date.now() - takenMs > EVENT_HISTORY_DAYS * DAY_MS)
      warnings.push(
        `Stripe lists events for ${EVENT_HISTORY_DAYS} days. Top-ups, refunds and disputes between the backup and then are missing.`,
      );
  }
  await callEach(ids, (id) => accountStub(env, id).endStripeCheck());
  return { isDone: true, warnings };
}

async function listUnknowns(env: Env, backup: Backup, uncoveredMicros: number): Promise<string[]> {
  const hasNewTokenSecret = (await fingerprintSecrets(readSettings(env))).token !== backup.secrets.token;
  return [
    `Nothing after ${backup.taken_at} is known: later jobs, credits, users, keys and suspensions are lost, and a key that was revoked later works again.`,
    "A job that ended after the backup runs again, and its webhooks are sent again. Everybody must sign in again.",
    uncoveredMicros > 0 &&
      `Stripe has paid out ${formatMicros(uncoveredMicros)} for later work, which no buyer is now charged for.`,
    hasNewTokenSecret &&
      "TOKEN_SECRET is not the backup's, so earlier media links and invitations no longer work.",
  ].filter((warning) => warning !== false);
}

/** Opens a gateway whose backup has been loaded, and settles what was under way. It is safe to repeat. */
export async function finishRestore(env: Env, id: string): Promise<RestoreReport> {
  const [progress, backup] = await Promise.all([restoreProgress.read(env), restoredBackup.read(env)]);
  if (progress?.id !== id || !backup)
    throw new CapstanError("not_found", "This gateway is not restoring that backup.");
  if (progress.status !== "finished") {
    await restoreProgress.write(env, { id, status: "open" });
    await openObjects(env, backup);
  }
  const stripe =
    progress.status === "finished" ? { isDone: true, warnings: [] } : await checkStripe(env, backup);
  const status = stripe.isDone ? "finished" : "open";
  await restoreProgress.write(env, { id, status });

  const ids = listAccountNames(backup.objects);
  const totals = await callEach(ids, (name) => accountStub(env, name).readRestoreTotals());
  const sum = (field: keyof RestoreTotals) => totals.reduce((total, each) => total + each[field], 0);
  return {
    object: "restore",
    backup: id,
    status,
    taken_at: backup.taken_at,
    organizations: ids.length,
    jobs_queued_again: sum("jobs"),
    later_payouts: sum("payouts"),
    later_top_ups: sum("topUps"),
    reconciliation: await reconcile(await withPostgres(env, readOrganizationIds), (name) =>
      accountStub(env, name),
    ),
    warnings: [...stripe.warnings, ...(await listUnknowns(env, backup, sum("uncoveredMicros")))],
  };
}
