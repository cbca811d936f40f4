import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import pLimit from "p-limit";
import { connectWithAnyKey, type GatewayFlags } from "../config/gateway.ts";
import { EXIT, UsageError } from "../terminal/exit.ts";
import { errorMessage, plural, printJson, printNote } from "../terminal/print.ts";
import { affectsEveryJob } from "./check.ts";
import { hasJournal, listDefaultFolders } from "./folder/choose.ts";
import { Journal } from "./folder/journal.ts";
import { recoverLostReplies } from "./lost.ts";

const CANCELS_AT_ONCE = 8;
/** This file tells a `capstan batch` that is running in another terminal to submit no more. */
const MARKER = ".capstan-batch.cancelled";

export const isCancelled = (folder: string): boolean => existsSync(join(folder, MARKER));

export const clearCancellation = (folder: string): void => rmSync(join(folder, MARKER), { force: true });

/** Cancels every job of a batch that is under way. `given` is the batch's output folder, or its file. */
export async function cancelBatch(given: string, { url, json }: GatewayFlags): Promise<void> {
  const client = connectWithAnyKey(url);
  const folder = [given, ...listDefaultFolders(given)].find(hasJournal);
  if (!folder) throw new UsageError(`There is no batch in ${given}. Give --batch the batch's output folder.`);
  // The marker comes first. A running batch then either has recorded a job's id, or will see the marker.
  writeFileSync(join(folder, MARKER), "");
  const journal = new Journal(folder);
  await recoverLostReplies(
    client,
    journal,
    journal.list().map(([key]) => key),
  );

  const [cancelled, completed]: [string[], string[]] = [[], []];
  await pLimit(CANCELS_AT_ONCE).map(journal.list(), async ([key, { id, error, files }]) => {
    if (!id || error || files) return;
    try {
      const generation = await client.generations.cancel(id);
      if (generation.output) return void completed.push(id);
      if (generation.status === "cancelled") cancelled.push(id);
      journal.record(key, { error: generation.error?.message ?? `It was ${generation.status}.` });
    } catch (refusal) {
      if (affectsEveryJob(refusal)) throw refusal;
      printNote(`error: ${id}: ${errorMessage(refusal)}`);
      process.exitCode = EXIT.failure;
    }
  });
  if (json) return printJson({ folder, cancelled, completed });
  console.log(`Cancelled ${plural(cancelled.length, "job")}, at no cost.`);
  if (completed.length > 0)
    printNote(`${plural(completed.length, "job")} had already completed. The batch's next run saves those.`);
}
