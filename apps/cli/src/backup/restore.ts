import { openAsBlob } from "node:fs";
import { join } from "node:path";
import { type BackupRows, formatUsd, type ObjectRows, type RestoreReport } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import { plural, printNote } from "../terminal/print.ts";
import { readPages } from "./files.ts";
import { mediaPath, objectPath, tablePath } from "./manifest.ts";
import { runStep } from "./steps.ts";
import type { VerifiedBackup } from "./verify.ts";

const WITHOUT_MEDIA =
  "The backup was taken without --media, so the outputs of finished jobs and the uploaded files are gone. Kept generations are whole.";

async function load(
  { backups }: Capstan,
  { folder, manifest: { backup, media } }: VerifiedBackup,
): Promise<void> {
  await runStep("Objects", backup.objects, async (object, progress) => {
    let isFirst = true;
    for await (const page of readPages<ObjectRows>(join(folder, objectPath(object)))) {
      await backups.loadObject(backup.id, object, { ...page, first_page: isFirst });
      for (const { rows } of page.tables) progress.add({ rows: rows.length });
      isFirst = false;
    }
  });
  await runStep("Files", media, async (key, progress) => {
    const bytes = await openAsBlob(join(folder, mediaPath(key)));
    await backups.loadFile(backup.id, key, bytes);
    progress.add({ bytes: bytes.size });
  });
  await runStep(
    "Tables",
    backup.tables,
    async ({ name }, progress) => {
      for await (const page of readPages<BackupRows>(join(folder, tablePath(name)))) {
        await backups.loadTable(backup.id, page);
        progress.add({ rows: page.rows.length });
      }
    },
    1,
  );
}

function printReport(report: RestoreReport): void {
  const { reconciliation: books, later_payouts: payouts, later_top_ups: topUps } = report;
  const lines = [
    `Restored ${plural(report.organizations, "organization")} as of ${report.taken_at}, and queued ${plural(report.jobs_queued_again, "job")} again.`,
    payouts + topUps > 0 &&
      `Entered ${plural(payouts, "payout")} and ${plural(topUps, "top-up")} that Stripe has had since.`,
    books.balanced &&
      `The books balance: buyers have ${formatUsd(books.available_usd + books.held_usd)}, and providers ${formatUsd(books.earnings_usd)}.`,
    ...books.problems.map(
      ({ organization, message }) => `problem: ${organization ?? "The market"}: ${message}`,
    ),
    ...report.warnings.map((warning) => `warning: ${warning}`),
  ];
  for (const line of lines) if (line) printNote(line);
}

/** Loads a backup into an empty gateway, and prints what it found. Running it again finishes an interrupted restore. */
export async function restoreBackup(client: Capstan, verified: VerifiedBackup): Promise<RestoreReport> {
  const { backup, all_media } = verified.manifest;
  const { status } = await client.backups.startRestore(backup);
  if (status === "loading") await load(client, verified);
  else printNote("This backup has already been loaded, so nothing is loaded again.");
  const finished = await client.backups.finishRestore(backup.id);
  const report = { ...finished, warnings: [...finished.warnings, ...(all_media ? [] : [WITHOUT_MEDIA])] };
  printReport(report);
  if (!report.reconciliation.balanced)
    throw new Error(
      "The backup is loaded, but its books do not balance. Start the gateway without --restore to look into it.",
    );
  return report;
}
