import { join } from "node:path";
import { createInterface } from "node:readline/promises";
import { formatUsd, sumUsd } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import type { Command } from "commander";
import { connectWithRole, type GatewayFlags } from "../config/gateway.ts";
import { type RoutingFlags, readInputFlags, readRoutingFlags } from "../input/flags.ts";
import { createUploader, resolveMediaPaths } from "../input/media.ts";
import { describeSource, STDIN } from "../input/read.ts";
import { createStopSignal, EXIT } from "../terminal/exit.ts";
import { nameFlags } from "../terminal/explain.ts";
import { canRedraw, openRedrawArea, plural, printJson, printNote } from "../terminal/print.ts";
import { clearCancellation, isCancelled } from "./cancel.ts";
import { checkJobs } from "./check.ts";
import { chooseOutputFolder, toOriginalName } from "./folder/choose.ts";
import { Journal } from "./folder/journal.ts";
import { MANIFEST, writeManifest } from "./folder/manifest.ts";
import { listMetadataColumns, nameJobs } from "./folder/names.ts";
import { isSaved, type Moves, OutputFolder, planMoves, SUPERSEDED } from "./folder/outputs.ts";
import { expandRows, type Job } from "./jobs.ts";
import { markLostJobs, recoverLostReplies } from "./lost.ts";
import { printPrompts, ROWS_BEFORE_QUESTION } from "./preview.ts";
import { BatchProgress, printProblems } from "./progress.ts";
import { type ReadFlags, readBatch } from "./read/read.ts";
import { isProblem, type Problem, type Reading, type Row } from "./read/row.ts";
import { planRerolls } from "./reroll.ts";
import { Runner } from "./runner.ts";

export interface BatchFlags extends GatewayFlags, RoutingFlags, ReadFlags {
  model?: string[];
  seeds?: number[];
  output?: string;
  concurrency: number;
  maxCost?: number;
  skipInvalid?: boolean;
  redoLost?: boolean;
  nameFrom?: string;
  reroll?: string[];
  dryRun?: boolean;
  yes?: boolean;
}

async function readJobs(
  file: string,
  flags: BatchFlags,
  command: Command,
): Promise<{ folder: string; journal: Journal; jobs: Job[]; problems: Problem[]; notes: Problem[] }> {
  const batch = await readBatch(file, { ...flags, metadata: listMetadataColumns(flags) });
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
  const earlier = batch.everyLine ? await expand(batch.everyLine) : read;
  const folder = chooseOutputFolder(
    file,
    flags.output,
    earlier === read ? read.jobs : [...read.jobs, ...earlier.jobs],
  );
  const journal = new Journal(folder);
  const keys = new Set(read.jobs.map(({ key }) => key));
  const beganEarlier = earlier.jobs.some(({ key }) => !keys.has(key) && journal.get(key));
  return { folder, journal, ...(beganEarlier ? earlier : read) };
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
      `warning: ${formatUsd(available)} is available, so the batch will stop short. ${client.url}/billing says how to add credit.`,
    );
}

function printMoves({ superseded, renamed }: Moves, folder: string): void {
  if (renamed.length > 0) printNote(`${plural(renamed.length, "saved job")} to rename, at no cost.`);
  if (superseded.length > 0)
    printNote(`${plural(superseded.length, "earlier take")} to move to ${join(folder, SUPERSEDED)}.`);
}

function describeNextStep(folder: string, unfinished: number): string {
  if (isCancelled(folder)) return "The batch was cancelled. Run the same command to start the rest again.";
  const goOn = "Run the same command to go on. Jobs under way continue, and none is paid for twice.";
  return unfinished > 0 ? `${goOn}\nTo stop them: capstan cancel --batch "${folder}"` : goOn;
}

export async function runBatch(file: string, flags: BatchFlags, command: Command): Promise<void> {
  const client = connectWithRole(flags.url);
  const { folder, journal, ...read } = await readJobs(file, flags, command);
  const rerolls = planRerolls(journal, read.jobs, flags.reroll ?? []);
  const { jobs: all, warnings: nameWarnings } = nameJobs(rerolls.jobs, flags.nameFrom);
  // What arrives on stdin has no name by which to know it again.
  const origin = file === STDIN ? `${STDIN}${read.jobs[0]?.key}` : toOriginalName(file);
  const source = flags.sheet === undefined ? origin : `${origin}/${flags.sheet}`;
  const signal = createStopSignal();
  const upload = createUploader(client, signal);

  const left = all.filter(({ key }) => !isSaved(folder, journal.get(key)));
  const leftKeys = left.map(({ key }) => key);
  await recoverLostReplies(client, journal, leftKeys);
  if (flags.redoLost) await markLostJobs(client, journal, leftKeys);
  const isSubmitted = ({ key }: Job) => journal.get(key)?.id !== undefined && !journal.get(key)?.error;
  const quote = await checkJobs(
    client,
    left.filter((job) => !isSubmitted(job)),
    upload,
    signal,
  );
  // An error about a cell already names its heading, so a field that is still named came from a flag.
  const blameFlags = ({ line, message }: Problem) => ({
    line,
    message: nameFlags(message, command, /`((?:input|routing)\.[\w.]+)`/g),
  });
  const problems = [...read.problems, ...quote.problems].map(blameFlags).sort((a, b) => a.line - b.line);
  const pending = left.filter((job) => isSubmitted(job) || quote.prices.has(job));
  const prices = [...quote.prices.values()];
  const [estimateUsd, maxUsd] = [
    sumUsd(prices.map((each) => each.estimateUsd)),
    sumUsd(prices.map((each) => each.maxUsd)),
  ];

  printProblems("warning", [...read.notes, ...nameWarnings, ...quote.warnings]);
  printProblems(flags.skipInvalid ? "skipped" : "error", problems);
  const isRefused = problems.length > 0 && !flags.skipInvalid;
  if (flags.json && (flags.dryRun || isRefused)) {
    const jobs = pending.map(({ line, name, model, fields, metadata }) => ({
      line,
      name,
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

  const [saved, resumed] = [all.length - left.length, pending.length - prices.length];
  if (saved + resumed > 0) printNote(`Resuming: ${saved} saved, and ${resumed} submitted before.`);
  if (rerolls.continued.length > 0)
    printNote(
      "An earlier --reroll did not finish. This run finishes it, and starts no further take of those jobs.",
    );
  const moves = planMoves(journal, all, source);
  printMoves(moves, folder);
  const asks = prices.length > 0 && !flags.yes && process.stdin.isTTY && process.stderr.isTTY;
  const toSubmit = pending.filter((job) => quote.prices.has(job));
  if (flags.dryRun ? !flags.json : asks)
    printPrompts(toSubmit, flags.dryRun ? Infinity : ROWS_BEFORE_QUESTION);
  const price = `${plural(prices.length, "job")} to submit: about ${formatUsd(estimateUsd)}, and at most ${formatUsd(maxUsd)}.`;
  if (flags.dryRun && !flags.json) console.log(price);
  else printNote(price);
  if (maxUsd > (flags.maxCost ?? Infinity))
    throw new Error("That is over --max-cost, so nothing was submitted.");
  await warnIfCreditIsShort(client, estimateUsd);
  if (flags.dryRun) return;
  if (asks && !(await isConfirmed(signal))) throw new Error("Nothing was submitted.");

  const outputs = new OutputFolder(folder, journal);
  clearCancellation(folder);
  journal.recordTakes(rerolls.started);
  outputs.applyMoves(moves);
  for (const { key } of all)
    if (journal.get(key) && journal.get(key)?.source !== source) journal.record(key, { source });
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
      folder: outputs,
      source,
      upload,
      signal,
      onEnd,
      onPause: progress.pause.bind(progress),
    }).run(pending, flags.concurrency);
  } finally {
    const valid = new Set(pending);
    const listed = all.filter((job) => valid.has(job) || isSaved(folder, journal.get(job.key)));
    const manifest = writeManifest(outputs, journal, listed, errors, problems);
    const { completed, failed, unfinished, cost_usd } = manifest;
    printNote(
      `${completed} completed, ${failed} failed, ${unfinished} unfinished. ${formatUsd(cost_usd)} in all.`,
    );
    if (failed + unfinished > 0) printNote(describeNextStep(folder, unfinished));
    rerolls.finish((key) => isSaved(folder, journal.get(key)));
    if (flags.json) printJson({ ...manifest, folder });
    else console.log(join(folder, MANIFEST));
    if (failed + unfinished > 0) process.exitCode = signal.aborted ? EXIT.interrupted : EXIT.failure;
  }
}
