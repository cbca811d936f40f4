import { existsSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { basename, extname, join } from "node:path";
import { createInterface } from "node:readline/promises";
import { formatUsd, sumUsd } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import type { Command } from "commander";
import { connectWithRole, type GatewayFlags } from "../config/gateway.ts";
import { type RoutingFlags, readInputFlags, readRoutingFlags } from "../input/flags.ts";
import { createUploader, resolveMediaPaths } from "../input/media.ts";
import { describeSource, STDIN } from "../input/read.ts";
import { createStopSignal, EXIT } from "../terminal/exit.ts";
import { canRedraw, openRedrawArea, plural, printJson, printNote } from "../terminal/print.ts";
import { checkJobs } from "./check.ts";
import { expandRows, type Job } from "./jobs.ts";
import { JOURNAL, Journal } from "./journal.ts";
import { MANIFEST, writeManifest } from "./manifest.ts";
import { BatchProgress, printProblems } from "./progress.ts";
import { type ReadFlags, readBatch } from "./read.ts";
import { isProblem, type Problem, type Reading, type Row } from "./row.ts";
import { isSaved, markLostJobs, Runner, recoverLostReplies } from "./runner.ts";

export interface BatchFlags extends GatewayFlags, RoutingFlags, ReadFlags {
  model?: string[];
  seeds?: number[];
  output?: string;
  concurrency: number;
  maxCost?: number;
  skipInvalid?: boolean;
  redoLost?: boolean;
  dryRun?: boolean;
  yes?: boolean;
}

async function readJobs(
  file: string,
  flags: BatchFlags,
  command: Command,
  journal: Journal,
): Promise<{ jobs: Job[]; problems: Problem[]; notes: Problem[] }> {
  const batch = await readBatch(file, flags);
  const sweep = {
    models: flags.model ?? [],
    seeds: flags.seeds ?? [],
    defaults: await resolveMediaPaths(readInputFlags(command), "."),
    routing: readRoutingFlags(flags),
    folder: batch.folder,
  };
  const expand = async ({ entries, notes }: Reading) => {
    const { jobs, problems } = await expandRows(
      entries.filter((entry): entry is Row => !isProblem(entry)),
      sweep,
    );
    return { jobs, problems: [...entries.filter(isProblem), ...problems], notes };
  };
  const read = await expand(batch);
  if (!batch.everyLine) return read;
  const earlier = await expand(batch.everyLine);
  const keys = new Set(read.jobs.map(({ key }) => key));
  return earlier.jobs.some(({ key }) => !keys.has(key) && journal.get(key)) ? earlier : read;
}

function chooseOutputFolder(file: string, { output }: BatchFlags): string {
  const folder = output ?? `${file === STDIN ? "batch" : basename(file, extname(file))}-output`;
  if (existsSync(join(folder, MANIFEST)) && !existsSync(join(folder, JOURNAL)))
    throw new Error(`${folder} has a ${MANIFEST} that this batch did not write. Choose another --output.`);
  return folder;
}

/** Creates the folder, and deletes the partial files that an interrupted download left. */
function prepareOutputFolder(folder: string): void {
  mkdirSync(folder, { recursive: true });
  for (const name of readdirSync(folder)) if (/^\d{4,}-.*\.\d+\.part$/.test(name)) rmSync(join(folder, name));
}

async function isConfirmed(signal: AbortSignal): Promise<boolean> {
  using terminal = createInterface({ input: process.stdin, output: process.stderr });
  return /^y(es)?$/i.test((await terminal.question("Go ahead? [y/N] ", { signal }).catch(() => "")).trim());
}

async function warnIfCreditIsShort(client: Capstan, estimateUsd: number): Promise<void> {
  // A customer's key cannot read the balance.
  const available = (await client.account().catch(() => undefined))?.available_usd ?? Infinity;
  if (available < estimateUsd)
    printNote(
      `warning: ${formatUsd(available)} is available, so the batch will stop short. Add credit and run it again.`,
    );
}

export async function runBatch(file: string, flags: BatchFlags, command: Command): Promise<void> {
  const client = connectWithRole(flags.url);
  const folder = chooseOutputFolder(file, flags);
  const journal = new Journal(folder);
  const read = await readJobs(file, flags, command, journal);
  const signal = createStopSignal();
  const upload = createUploader(client, signal);

  const left = read.jobs.filter(({ key }) => !isSaved(folder, journal.get(key)));
  await recoverLostReplies(client, journal, left);
  if (flags.redoLost) await markLostJobs(client, journal, left);
  const isSubmitted = ({ key }: Job) => journal.get(key)?.id !== undefined && !journal.get(key)?.error;
  const quote = await checkJobs(
    client,
    left.filter((job) => !isSubmitted(job)),
    upload,
    signal,
  );
  const problems = [...read.problems, ...quote.problems].sort((a, b) => a.line - b.line);
  const pending = left.filter((job) => isSubmitted(job) || quote.prices.has(job));
  const prices = [...quote.prices.values()];
  const [estimateUsd, maxUsd] = [
    sumUsd(prices.map((each) => each.estimateUsd)),
    sumUsd(prices.map((each) => each.maxUsd)),
  ];

  printProblems("warning", [...read.notes, ...quote.warnings]);
  printProblems(flags.skipInvalid ? "skipped" : "error", problems);
  const isRefused = problems.length > 0 && !flags.skipInvalid;
  if (flags.json && (flags.dryRun || isRefused)) {
    const jobs = pending.map(({ line, model, fields, metadata }) => ({
      line,
      model,
      input: fields,
      metadata,
    }));
    printJson({ cost_usd: estimateUsd, max_cost_usd: maxUsd, jobs, problems, notes: read.notes });
  }
  if (isRefused)
    throw new Error(
      `Nothing was submitted. Correct ${describeSource(file)}, or add --skip-invalid to run the rest.`,
    );

  const [saved, resumed] = [read.jobs.length - left.length, pending.length - prices.length];
  if (saved + resumed > 0) printNote(`Resuming: ${saved} saved, and ${resumed} submitted before.`);
  const price = `${plural(prices.length, "job")} to submit: about ${formatUsd(estimateUsd)}, and at most ${formatUsd(maxUsd)}.`;
  if (flags.dryRun && !flags.json) console.log(price);
  else printNote(price);
  if (maxUsd > (flags.maxCost ?? Infinity))
    throw new Error("That is over --max-cost, so nothing was submitted.");
  await warnIfCreditIsShort(client, estimateUsd);
  if (flags.dryRun) return;
  const asks = prices.length > 0 && !flags.yes && process.stdin.isTTY && process.stderr.isTTY;
  if (asks && !(await isConfirmed(signal))) throw new Error("Nothing was submitted.");

  prepareOutputFolder(folder);
  const errors = new Map<Job, string>();
  try {
    const screen = canRedraw() ? await openRedrawArea(process.stderr, { showCursor: true }) : undefined;
    using progress = new BatchProgress(pending.length, screen);
    const onEnd = (job: Job, error?: string) => {
      if (error) errors.set(job, error);
      progress.end(job.line, error);
    };
    await new Runner({
      client,
      journal,
      folder,
      upload,
      signal,
      onEnd,
      onPause: progress.pause.bind(progress),
    }).run(pending, flags.concurrency);
  } finally {
    const valid = new Set(pending);
    const listed = read.jobs.filter((job) => valid.has(job) || isSaved(folder, journal.get(job.key)));
    const manifest = writeManifest(folder, journal, listed, errors, problems);
    const { completed, failed, unfinished, cost_usd } = manifest;
    printNote(
      `${completed} completed, ${failed} failed, ${unfinished} unfinished. ${formatUsd(cost_usd)} in all.`,
    );
    if (failed + unfinished > 0)
      printNote("Run the same command to go on. Jobs under way continue, and none is paid for twice.");
    if (flags.json) printJson({ ...manifest, folder });
    else console.log(join(folder, MANIFEST));
    if (failed + unfinished > 0) process.exitCode = signal.aborted ? EXIT.interrupted : EXIT.failure;
  }
}
