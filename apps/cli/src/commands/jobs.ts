import { formatUsd, LIMITS } from "@capstan/protocol";
import type { Capstan, Generation } from "@capstan/sdk";
import { connectWithAnyKey, createClientCommand, type GatewayFlags } from "../config/gateway.ts";
import { findKind } from "../kinds/index.ts";
import { saveAndReport, waitWithProgress } from "../outputs/report.ts";
import { checkDestination } from "../outputs/save.ts";
import { createStopSignal, EXIT, UsageError } from "../terminal/exit.ts";
import { parseCount } from "../terminal/options.ts";
import { errorMessage, printFacts, printJson, printNote, printTable } from "../terminal/print.ts";

const PROMPT_COLUMNS = 40;

interface Flags extends GatewayFlags {
  wait?: boolean;
  output?: string;
  force?: boolean;
  kept?: true;
  limit: number;
}

async function list(client: Capstan, { limit, kept, json }: Flags): Promise<void> {
  const page = await client.generations.list({ limit, keep: kept });
  if (json) return printJson(page);
  printTable(
    page.data,
    {
      ID: ({ id }) => id,
      STATUS: ({ status }) => status,
      MODEL: ({ model }) => model,
      COST: ({ usage }) => usage && formatUsd(usage.cost_usd),
      PROMPT: (generation) => findKind(generation.kind).readPrompt(generation)?.slice(0, PROMPT_COLUMNS),
    },
    kept
      ? "No generation is kept. Keep one with `capstan keep`."
      : "There are no generations yet. Make one with `capstan run`.",
  );
}

function printGeneration(generation: Generation): void {
  const { id, status, model, queue, progress, usage, error, output } = generation;
  const kind = findKind(generation.kind);
  printFacts({
    id,
    status,
    model,
    prompt: kind.readPrompt(generation),
    queue: queue && `position ${queue.position}. ${queue.reason ?? `Ready in about ${queue.eta_seconds} s.`}`,
    progress: progress && `${Math.round(progress.fraction * 100)}% ${progress.stage}`,
    cost: usage && formatUsd(usage.cost_usd),
    expires: generation.keep ? "never, because it is kept" : generation.expires_at,
    error: error?.message,
    output: kind.readInlineResult(generation) ?? output?.media.map(({ url }) => url).join(" "),
  });
}

async function status(id: string | undefined, flags: Flags): Promise<void> {
  const client = connectWithAnyKey(flags.url);
  const { wait, output, json } = flags;
  if (id === undefined && (wait || output))
    throw new UsageError("--wait and --output need a generation's id.");
  if (id === undefined) return list(client, flags);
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

const cancel = (ids: string[], flags: GatewayFlags): Promise<void> =>
  changeEach(
    ids,
    flags,
    ({ generations }, id) => generations.cancel(id),
    (generation) => (generation.status === "cancelled" ? "is cancelled" : `had already ${generation.status}`),
  );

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
  "capstan status gen_… --output kite.mp4",
])
  .argument("[id]", "a generation's id")
  .option("--wait", "wait for it to end, and fail if it did")
  .option("-o, --output <path>", "wait for it, and save it to this file or folder")
  .option("--force", "overwrite the output file")
  .option("--kept", "list only those that are kept")
  .option("--limit <count>", "how many to list", parseCount(LIMITS.pageSize), 20)
  .action(status);

export const cancelCommand = createClientCommand("cancel", "Cancel jobs, at no cost.", [
  "capstan cancel gen_…",
])
  .argument("<id...>", "generations' ids")
  .action(cancel);

export const keepCommand = createClientCommand(
  "keep",
  "Keep generations past the retention, or let them go.",
  ["capstan keep gen_…", "capstan keep gen_… --off"],
)
  .argument("<id...>", "generations' ids")
  .option("--off", "let them expire again")
  .action(keep);
