import { MAX_SEED } from "@capstan/protocol";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { BatchFlags } from "../batch/batch.ts";
import { createClientCommand } from "../config/gateway.ts";
import { addJobOptions } from "../input/flags.ts";
import { parseCount, parseList, parseNumber } from "../terminal/options.ts";

const MAX_SEEDS = 10_000;

/** Parses a list of seeds and ranges, such as `1,2,10-12`. */
function parseSeeds(text: string, earlier: number[] = []): number[] {
  const seeds = [...earlier];
  for (const item of parseList(text)) {
    const [, first, last = first] = /^(\d+)(?:(?:-|\.\.)(\d+))?$/.exec(item) ?? [];
    const [from, to] = [Number(first), Number(last)];
    if (!(from <= to && to <= MAX_SEED) || seeds.length + to - from >= MAX_SEEDS)
      throw new InvalidArgumentError(`It must be up to ${MAX_SEEDS} seeds, such as 1,2,10-12.`);
    for (let seed = from; seed <= to; seed++) seeds.push(seed);
  }
  return seeds;
}

/** A file's name may have a comma in it, so only a list of numbers is split. */
const parseRerolls = (text: string, earlier: string[] = []): string[] =>
  /^[\d,\s]*\d$/.test(text) ? parseList(text, earlier) : [...earlier, text];

export const batchCommand = addJobOptions(
  createClientCommand("batch", "Run a file of jobs, and save the outputs. Run it again to resume.", [
    "capstan batch prompts.txt --model lightricks/ltx-2.3-distilled --duration 4",
    "capstan batch shots.csv --dry-run",
    "capstan batch shots.csv --name-from Shot --reroll 3",
    "capstan batch prompts.txt --model lightricks/ltx-2.3,lightricks/ltx-2.5 --seeds 1-4",
  ])
    .argument("<file>", "CSV, .xlsx, JSON, JSON Lines, a list of prompts or a folder of stills; - for stdin")
    .option("-m, --model <ids>", "for rows that name none; several make a sweep", parseList)
    .option("--seeds <list>", "run each row that has no seed with each of these, such as 1-4", parseSeeds)
    .option("-o, --output <folder>", "where outputs and the manifest go (default: NAME-output)")
    .option("--name-from <column>", "the column that names the outputs (default: filename or output)")
    .option("--reroll <rows>", "pay for another take of these lines or output files", parseRerolls)
    .option("--dry-run", "check every row, print the prompts and the price, and submit nothing")
    .option("-y, --yes", "do not ask before spending; only a terminal is asked")
    .option("--max-cost <usd>", "submit nothing if the batch could cost more", parseNumber)
    .option("--skip-invalid", "run the good rows although others are bad")
    .option("--redo-lost", "pay again for jobs that expired before they were saved")
    .option("--concurrency <count>", "how many jobs to have under way", parseCount(256), 16)
    .option("--sheet <name>", "which sheet of a workbook to read")
    .option("--prompt <text>", "the prompt for stills and rows that have none")
    .option(
      "--column <heading=input>",
      "read a column as an input, as in Description=prompt; repeat it for each",
      (mapping, earlier: string[] = []) => [...earlier, mapping],
    )
    .option("--metadata <columns>", "columns of your own, to keep with each job", parseList)
    .addOption(
      new Option("--format <format>", "if the file's name does not say").choices([
        "csv",
        "json",
        "jsonl",
        "text",
        "list",
      ]),
    )
    .option("--encoding <name>", "the code page of a file that is not Unicode"),
).action(async (file: string, flags: BatchFlags, command: Command) =>
  (await import("../batch/batch.ts")).runBatch(file, flags, command),
);
