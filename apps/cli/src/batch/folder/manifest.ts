import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { sumUsd } from "@capstan/protocol";
import { stringify } from "csv-stringify/sync";
import type { Fields } from "../../kinds/kind.ts";
import { errorMessage, printNote } from "../../terminal/print.ts";
import type { Job } from "../jobs.ts";
import type { Problem } from "../read/row.ts";
import type { Journal } from "./journal.ts";
import { isSaved, isSuperseded, type OutputFolder } from "./outputs.ts";

export const MANIFEST = "manifest.json";

export interface Manifest {
  completed: number;
  failed: number;
  unfinished: number;
  cost_usd: number;
  jobs: {
    line: number;
    model: string;
    input: Fields;
    metadata: Fields;
    take: number;
    status: "completed" | "failed" | "unfinished";
    id: string | null;
    files: string[];
    cost_usd: number;
    error: string | null;
  }[];
  skipped: Problem[];
  /** Earlier takes, and the outputs of rows that have changed or gone. `cost_usd` above leaves them out. */
  superseded: Pick<Manifest["jobs"][number], "model" | "input" | "id" | "files" | "cost_usd">[];
}

function replaceFile(path: string, text: string): void {
  writeFileSync(`${path}.part`, text);
  renameSync(`${path}.part`, path);
}

const CSV_COLUMNS = ["line", "status", "files", "prompt", "model", "seed", "take", "cost_usd", "id", "error"];

/**
 * Text that could start a formula gets an apostrophe, and all text is quoted. The byte-order mark makes Excel read
 * UTF-8.
 */
function formatCsv({ jobs, skipped, superseded }: Manifest): string {
  const toCells = ({ input: { prompt, seed }, files, ...rest }: Manifest["superseded"][number]) => ({
    ...rest,
    prompt,
    seed,
    files: files.join("\n"),
  });
  const own = [...new Set(jobs.flatMap(({ metadata }) => Object.keys(metadata)))];
  const rows: Fields[] = [
    ...jobs.map(toCells),
    ...skipped.map(({ line, message }) => ({ line, status: "skipped", error: message })),
    ...superseded.map((each) => ({ ...toCells(each), status: "superseded" })),
  ];
  return stringify(
    [
      [...CSV_COLUMNS, ...own.map((name) => `metadata.${name}`)],
      ...rows.map((row) => [
        ...CSV_COLUMNS.map((name) => row[name]),
        ...own.map((name) => Object(row.metadata)[name]),
      ]),
    ],
    {
      bom: true,
      escape_formulas: true,
      quoted_string: true,
      record_delimiter: "\r\n",
      cast: { boolean: String },
    },
  );
}

const listSuperseded = (folder: string, journal: Journal): Manifest["superseded"] =>
  journal
    .list()
    .filter(([, entry]) => isSuperseded(entry) && isSaved(folder, entry))
    .map(([, { request, seed, id = null, files = [], costUsd = 0 }]) => ({
      model: request.model,
      input: { ...request.input, seed },
      id,
      files,
      cost_usd: costUsd,
    }));

/** `errors` holds this run's failures, some of which are not in the journal. */
export function writeManifest(
  outputs: OutputFolder,
  journal: Journal,
  all: Job[],
  errors: Map<Job, string>,
  skipped: Problem[],
): Manifest {
  const folder = outputs.path;
  const jobs = all.map((job): Manifest["jobs"][number] => {
    const { line, model, fields, metadata, key, take = 1 } = job;
    const entry = journal.get(key);
    const isDone = isSaved(folder, entry);
    const error = isDone ? null : (errors.get(job) ?? entry?.error ?? null);
    return {
      line,
      model,
      input: { ...fields, seed: entry?.seed ?? fields.seed },
      metadata,
      take,
      status: isDone ? "completed" : error ? "failed" : "unfinished",
      id: entry?.id ?? null,
      files: (isDone && entry?.files) || [],
      cost_usd: entry?.costUsd ?? 0,
      error,
    };
  });
  const count = (status: string) => jobs.filter((job) => job.status === status).length;
  const totals = { completed: count("completed"), failed: count("failed"), unfinished: count("unfinished") };
  const manifest = {
    ...totals,
    cost_usd: sumUsd(jobs.map((job) => job.cost_usd)),
    jobs,
    skipped,
    superseded: listSuperseded(folder, journal),
  };
  replaceFile(join(folder, MANIFEST), `${JSON.stringify(manifest, null, 2)}\n`);
  const csv = journal.nameCsv(() => outputs.reserve("manifest.csv"));
  try {
    replaceFile(join(folder, csv), formatCsv(manifest));
  } catch (error) {
    // Windows refuses to replace a file that a spreadsheet has open.
    printNote(`warning: ${csv} was not updated. Close it, and run this again. ${errorMessage(error)}`);
  }
  return manifest;
}
