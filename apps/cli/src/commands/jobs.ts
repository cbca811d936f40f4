import { formatUsd, GenerationStatus, Kind, LIMITS } from "@capstan/protocol";
import type { Capstan, Generation } from "@capstan/sdk";
import { Option } from "commander";
import { connectWithAnyKey, createClientCommand, type GatewayFlags } from "../config/gateway.ts";
import { findKind } from "../kinds/index.ts";
import { saveAndReport, waitWithProgress } from "../outputs/report.ts";
import { checkDestination } from "../outputs/save.ts";
import { createStopSignal, EXIT, UsageError } from "../terminal/exit.ts";
import { parseCount } from "../terminal/options.ts";
import { errorMessage, printFacts, printJson, printNote } from "../terminal/print.ts";
import { nameCommands } from "../terminal/routes.ts";
import { formatLocalTime, parseTimeMs } from "../terminal/times.ts";
import { type ListFlags, listFilters, listJobs } from "./jobs-list.ts";

interface Flags extends GatewayFlags, ListFlags {
  wait?: boolean;
  output?: string;
  force?: boolean;
}

function printGeneration(generation: Generation): void {
  const { id, status, model, queue, progress, usage, error, output } = generation;
  const kind = findKind(generation.kind);
  printFacts({
    id,
    status,
    created: formatLocalTime(generation.created_at),
    model,
    prompt: kind.readPrompt(generation),
    queue: queue && `position ${queue.position}. ${queue.reason ?? `Ready in about ${queue.eta_seconds} s.`}`,
    progress: progress && `${Math.round(progress.fraction * 100)}% ${progress.stage}`,
    cost: usage && formatUsd(usage.cost_usd),
    expires: generation.keep ? "never, because it is kept" : generation.expires_at,
    error: error && nameCommands(error.message),
    output: kind.readInlineResult(generation) ?? output?.media.map(({ url }) => url).join(" "),
  });
}

async function status(id: string | undefined, flags: Flags): Promise<void> {
  const client = connectWithAnyKey(flags.url);
  const { wait, output, json } = flags;
  if (id === undefined && (wait || output))
    throw new UsageError("--wait and --output need a generation's id.");
  if (id === undefined) return listJobs(client, flags);
  const [filter] = listFilters(flags);
  if (filter) throw new UsageError(`--${filter} filters the list, so it cannot go with an id.`);
  if (output) checkDestination({ ...flags, output }, 1);
  const signal = createStopSignal();
  try {
    const generation = await (wait || output
      ? waitWithProgress(client, id, signal)
      : client.generations.get(id, { signal }));
    if (output) return await saveAndReport(client, generation, { ...flags, output });
    if (json) printJson(generation);
    else printGeneration(generation);
    if (wait && generation.status !== "completed") process.exitCode = EXIT.failure;
  } catch (error) {
    if (!signal.aborted) throw error;
    printNote("Stopped waiting. The job goes on.");
    process.exitCode = EXIT.interrupted;
  }
}

/** Changes each of the generations. One that is refused fails the command, and does not stop the others. */
async function changeEach(
  ids: string[],
  { url, json }: GatewayFlags,
  change: (client: Capstan, id: string) => Promise<Generation>,
  describe: (generation: Generation) => string,
): Promise<void> {
  const client = connectWithAnyKey(url);
  for (const id of ids) {
    try {
      const generation = await change(client, id);
      if (json) printJson(generation);
      else console.log(`${generation.id} ${describe(generation)}.`);
    } catch (error) {
      printNote(`error: ${id}: ${errorMessage(error)}`);
      process.exitCode = EXIT.failure;
    }
  }
}

async function cancel(ids: string[], flags: GatewayFlags & { batch?: string }): Promise<void> {
  if ((ids.length === 0) === (flags.batch === undefined))
    throw new UsageError("Give either generations' ids, or --batch with a batch's output folder.");
  if (flags.batch !== undefined) return (await import("../batch/cancel.ts")).cancelBatch(flags.batch, flags);
  await changeEach(
    ids,
    flags,
    ({ generations }, id) => generations.cancel(id),
    (generation) => (generation.status === "cancelled" ? "is cancelled" : `had already ${generation.status}`),
  );
}

function describeKeeping(generation: Generation): string {
  if (generation.keep) return generation.status === "completed" ? "is kept" : "will be kept if it completes";
  return generation.expires_at ? `expires at ${generation.expires_at}` : "will not be kept";
}

const keep = (ids: string[], flags: GatewayFlags & { off?: boolean }): Promise<void> =>
  changeEach(
    ids,
    flags,
    ({ generations }, id) => generations.update(id, { keep: !flags.off }),
    describeKeeping,
  );

export const statusCommand = createClientCommand("status", "Show a generation, or list the latest.", [
  "capstan status",
  "capstan jobs --status failed --since yesterday",
  "capstan status gen_… --output kite.mp4",
])
  .alias("jobs")
  .argument("[id]", "a generation's id")
  .option("--wait", "wait for it to end, and fail if it did")
  .option("-o, --output <path>", "wait for it, and save it to this file or folder")
  .option("--force", "overwrite the output file")
  .option("--kept", "list only those that are kept")
  .addOption(
    new Option("--status <status>", "list only those with this status").choices(GenerationStatus.options),
  )
  .addOption(new Option("--kind <kind>", "list only this kind").choices(Kind.options))
  .option("--model <id>", "list only this model's")
  .option("--customer <id>", "list only this customer's")
  .option("--since <when>", "from this day or time, or this long ago, such as 2h", parseTimeMs("start"))
  .option("--until <when>", "up to this time, or to the end of this day", parseTimeMs("end"))
  .option("--limit <count>", "how many to list", parseCount(LIMITS.pageSize), 20)
  .action(status);

export const cancelCommand = createClientCommand("cancel", "Cancel jobs, at no cost.", [
  "capstan cancel gen_…",
  "capstan cancel --batch shots-output",
])
  .argument("[id...]", "generations' ids")
  .option("--batch <folder>", "stop the batch with this output folder or file, and cancel all its jobs")
  .action(cancel);

export const keepCommand = createClientCommand(
  "keep",
  "Keep generations past the retention, or let them go.",
  ["capstan keep gen_…", "capstan keep gen_… --off"],
)
  .argument("<id...>", "generations' ids")
  .option("--off", "let them expire again")
  .action(keep);
