import { randomInt } from "node:crypto";
import { basename } from "node:path";
import { MAX_SEED } from "@capstan/protocol";
import { UsageError } from "../terminal/exit.ts";
import { foldName } from "./folder/file-names.ts";
import type { Journal, Take } from "./folder/journal.ts";
import type { Job } from "./jobs.ts";

/** Returns the job that makes a take. Each take has a key of its own, so each is paid for once. */
function applyTake(job: Job, take: Take | undefined): Job {
  if (!take || take.number === 1) return job;
  const fields = { ...job.fields, ...(take.seed !== undefined && { seed: take.seed }) };
  return { ...job, key: `${job.key}-${take.number}`, firstKey: job.key, take: take.number, fields };
}

/** Finds the jobs that `--reroll` means: by their line, or by the name or the number of a saved output. */
function selectJobs(journal: Journal, jobs: Job[], typed: string): Job[] {
  // The run that is being repeated may have moved or renumbered the file that was named.
  const unfinished = jobs.filter(({ key }) => journal.getTake(key)?.askedAs === typed);
  if (unfinished.length > 0) return unfinished;

  const [, prefix, line] = /^(line ?)?([1-9]\d*)$/i.exec(typed) ?? [];
  const byLine = jobs.filter((job) => job.line === Number(line));
  const wanted = foldName(basename(typed));
  const byName = jobs.filter((job) => {
    const { name = "", files = [] } = journal.get(applyTake(job, journal.getTake(job.key)).key) ?? {};
    const [number = ""] = /^\d{4,}(?=-)/.exec(name) ?? [];
    return !prefix && [name, number, ...files].some((each) => each !== "" && foldName(each) === wanted);
  });
  if (byLine.length > 0 && byName.some((job) => !byLine.includes(job)))
    throw new UsageError(
      `--reroll ${typed} could be a line or an output's name. Write line${typed}, or the whole name of the file.`,
    );
  if (byLine.length + byName.length === 0)
    throw new UsageError(`--reroll ${typed}: no job is on such a line, and no output has that name.`);
  return byLine.length > 0 ? byLine : byName;
}

export interface Rerolls {
  /** Every job, as its latest take. */
  jobs: Job[];
  /** The takes that this run starts, by the key of the first take. They are recorded once the user agrees. */
  started: Map<string, Take>;
  /** The jobs whose re-roll an earlier run started and did not finish. */
  continued: Job[];
  /** Ends the re-rolls if all are saved. Until then, the same `--reroll` buys nothing more. */
  finish(isSaved: (key: string) => boolean): void;
}

export function planRerolls(journal: Journal, jobs: Job[], asked: string[]): Rerolls {
  const selected = new Map(
    asked.flatMap((typed) => selectJobs(journal, jobs, typed).map((job) => [job, typed])),
  );
  const started = new Map<string, Take>();
  const continued: Job[] = [];
  for (const [job, askedAs] of selected) {
    const take = journal.getTake(job.key) ?? { number: 1 };
    const entry = journal.get(applyTake(job, take).key);
    // The same seed would make the same output again.
    const seed = job.fields.seed === undefined ? undefined : randomInt(MAX_SEED);
    if (take.askedAs !== undefined) continued.push(job);
    else if (entry?.files) started.set(job.key, { number: take.number + 1, seed, askedAs });
    else started.set(job.key, { ...take, askedAs });
  }
  const latest = (job: Job) => applyTake(job, started.get(job.key) ?? journal.getTake(job.key));
  return {
    jobs: jobs.map(latest),
    started,
    continued,
    finish(isSaved) {
      const open = (asked.length > 0 ? [...selected.keys()] : jobs).flatMap((job) => {
        const take = journal.getTake(job.key);
        return take?.askedAs !== undefined ? { job, take } : [];
      });
      if (open.every(({ job }) => isSaved(latest(job).key)))
        journal.recordTakes(new Map(open.map(({ job, take }) => [job.key, { ...take, askedAs: undefined }])));
    },
  };
}
