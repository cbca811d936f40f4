import { existsSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { basename, dirname, extname, join } from "node:path";
import { createInterface } from "node:readline/promises";
import { formatUsd, sumUsd } from "@capstan/protocol";
import type { Capstan } from "@capstan/sdk";
import type { Command } from "commander";
import { clientFor, type GatewayFlags } from "../config/gateway.ts";
import { EXIT } from "../exit.ts";
import { flaggedFields, flaggedRouting, type RoutingFlags } from "../input/flags.ts";
import { locateMedia, uploaderOf } from "../input/media.ts";
import { nameOf, readText, STDIN } from "../input/read.ts";
import { messageOf, note, plural, printJson } from "../output.ts";
import { stopSignal } from "../signals.ts";
import { checkJobs } from "./check.ts";
import { type Job, jobsOf } from "./jobs.ts";
import { JOURNAL, Journal } from "./journal.ts";
import { MANIFEST, writeManifest } from "./manifest.ts";
import { type Format, readEntries } from "./read.ts";
import { type Entry, isProblem, type Problem, type Row } from "./row.ts";
import { forgetLost, isSaved, Runner, recover } from "./runner.ts";
import { noteByLine, Tally } from "./tally.ts";

export interface BatchFlags extends GatewayFlags, RoutingFlags {
  model?: string[];
  seeds?: number[];
  output?: string;
  format?: Format;
  encoding?: string;
  metadata?: string[];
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
): Promise<{ jobs: Job[]; problems: Problem[] }> {
  const text = await readText(file, flags.encoding);
  let entries: Entry[];
  try {
    entries = readEntries(file, text, flags);
  } catch (error) {
    throw new Error(`Cannot read ${nameOf(file)}. ${messageOf(error)}`);
  }
  if (entries.length === 0) throw new Error(`There are no jobs in ${nameOf(file)}.`);
  const { jobs, problems } = await jobsOf(
    entries.filter((entry): entry is Row => !isProblem(entry)),
    {
      models: flags.model ?? [],
      seeds: flags.seeds ?? [],
      defaults: await locateMedia(flaggedFields(command), "."),
      routing: flaggedRouting(flags),
      folder: dirname(file),
    },
  );
  return { jobs, problems: [...entries.filter(isProblem), ...problems] };
}

function folderFor(file: string, { output }: BatchFlags): string {
  const folder = output ?? `${file === STDIN ? "batch" : basename(file, extname(file))}-output`;
  if (existsSync(join(folder, MANIFEST)) && !existsSync(join(folder, JOURNAL)))
    throw new Error(`${folder} has a ${MANIFEST} that this batch did not write. Choose another --output.`);
  return folder;
}

/** Also clears what an interrupted download left. */
function prepare(folder: string): void {
  mkdirSync(folder, { recursive: true });
  for (const name of readdirSync(folder)) if (/^\d{4,}-.*\.\d+\.part$/.test(name)) rmSync(join(folder, name));
}

async function isConfirmed(signal: AbortSignal): Promise<boolean> {
  using terminal = createInterface({ input: process.stdin, output: process.stderr });
  return /^y(es)?$/i.test((await terminal.question("Go ahead? [y/N] ", { signal }).catch(() => "")).trim());
}

async function warnOfCredit(client: Capstan, likelyUsd: number): Promise<void> {
  // A customer's key cannot read the balance.
  const available = (await client.account().catch(() => undefined))?.available_usd ?? Infinity;
  if (available < likelyUsd)
    note(
      `warning: ${formatUsd(available)} is available, so the batch will stop short. Add credit and run it again.`,
    );
}

export async function batch(file: string, flags: BatchFlags, command: Command): Promise<void> {
  const client = clientFor(flags.url);
  const read = await readJobs(file, flags, command);
  const folder = folderFor(file, flags);
  const journal = new Journal(folder);
  const signal = stopSignal();
  const upload = uploaderOf(client, signal);

  const left = read.jobs.filter(({ key }) => !isSaved(folder, journal.of(key)));
  await recover(client, journal, left);
  if (flags.redoLost) await forgetLost(client, journal, left);
  const isSubmitted = ({ key }: Job) => journal.of(key)?.id !== undefined && !journal.of(key)?.error;
  const quote = await checkJobs(
    client,
    left.filter((job) => !isSubmitted(job)),
    upload,
    signal,
  );
  const problems = [...read.problems, ...quote.problems].sort((a, b) => a.line - b.line);
  const pending = left.filter((job) => isSubmitted(job) || quote.prices.has(job));
  const prices = [...quote.prices.values()];
  const [likelyUsd, mostUsd] = [
    sumUsd(prices.map((each) => each.likelyUsd)),
    sumUsd(prices.map((each) => each.mostUsd)),
  ];

  noteByLine("warning", quote.warnings);
  noteByLine(flags.skipInvalid ? "skipped" : "error", problems);
  const isRefused = problems.length > 0 && !flags.skipInvalid;
  if (flags.json && (flags.dryRun || isRefused)) {
    const jobs = pending.map(({ line, model, fields, metadata }) => ({
      line,
      model,
      input: fields,
      metadata,
    }));
    printJson({ cost_usd: likelyUsd, max_cost_usd: mostUsd, jobs, problems });
  }
  if (isRefused)
    throw new Error(`Nothing was submitted. Correct ${nameOf(file)}, or add --skip-invalid to run the rest.`);

  const [saved, resumed] = [read.jobs.length - left.length, pending.length - prices.length];
  if (saved + resumed > 0) note(`Resuming: ${saved} saved, and ${resumed} submitted before.`);
  const price = `${plural(prices.length, "job")} to submit: about ${formatUsd(likelyUsd)}, and at most ${formatUsd(mostUsd)}.`;
  if (flags.dryRun && !flags.json) console.log(price);
  else note(price);
  if (mostUsd > (flags.maxCost ?? Infinity))
    throw new Error("That is over --max-cost, so nothing was submitted.");
  await warnOfCredit(client, likelyUsd);
  if (flags.dryRun) return;
  const asks = prices.length > 0 && !flags.yes && process.stdin.isTTY && process.stderr.isTTY;
  if (asks && !(await isConfirmed(signal))) throw new Error("Nothing was submitted.");

  prepare(folder);
  const errors = new Map<Job, string>();
  try {
    using tally = new Tally(pending.length);
    const onEnd = (job: Job, error?: string) => {
      if (error) errors.set(job, error);
      tally.end(job.line, error);
    };
    await new Runner({
      client,
      journal,
      folder,
      upload,
      signal,
      onEnd,
      onPause: tally.pause.bind(tally),
    }).run(pending, flags.concurrency);
  } finally {
    const valid = new Set(pending);
    const listed = read.jobs.filter((job) => valid.has(job) || isSaved(folder, journal.of(job.key)));
    const manifest = writeManifest(folder, journal, listed, errors, problems);
    const { completed, failed, unfinished, cost_usd } = manifest;
    note(
      `${completed} completed, ${failed} failed, ${unfinished} unfinished. ${formatUsd(cost_usd)} in all.`,
    );
    if (failed + unfinished > 0)
      note("Run the same command to go on. Jobs under way continue, and none is paid for twice.");
    if (flags.json) printJson({ ...manifest, folder });
    else console.log(join(folder, MANIFEST));
    if (failed + unfinished > 0) process.exitCode = signal.aborted ? EXIT.interrupted : EXIT.failure;
  }
}
