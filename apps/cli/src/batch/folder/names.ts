import { UsageError } from "../../terminal/exit.ts";
import type { Job } from "../jobs.ts";
import { isKnownName, toHeadingKey } from "../read/columns.ts";
import { isSpreadsheetError } from "../read/junk.ts";
import { type Problem, quote } from "../read/row.ts";
import { foldName, toFileName } from "./file-names.ts";

/** These columns name the outputs without `--name-from`. */
const NAME_COLUMNS = ["filename", "file_name", "output"];

/** The column of `--name-from` is kept as metadata, which costs nothing to change, unless it is an input. */
export function listMetadataColumns({
  metadata = [],
  nameFrom,
}: {
  metadata?: string[];
  nameFrom?: string;
}): string[] {
  return nameFrom === undefined || isKnownName(nameFrom) ? metadata : [...metadata, nameFrom];
}

const readNameCell = ({ cells }: Job, columns: string[]): string | undefined =>
  columns.flatMap((column) =>
    cells.filter(({ heading, name, text }) => text !== "" && [toHeadingKey(heading), name].includes(column)),
  )[0]?.text;

/** Says what differs between the jobs of one row. */
function describeVariant(job: Job, siblings: Job[]): string[] {
  const differs = (read: (each: Job) => unknown) => siblings.some((each) => read(each) !== read(job));
  return [
    ...(differs(({ model }) => model) ? [toFileName(job.model.replace(/.*\//, "").slice(0, 60))] : []),
    ...(differs(({ fields }) => fields.seed) ? [`seed${Number(job.fields.seed)}`] : []),
  ];
}

/** Gives each job the name in its row, if it has one. No two of the names are one file on any file system. */
export function nameJobs(jobs: Job[], column: string | undefined): { jobs: Job[]; warnings: Problem[] } {
  const columns = column === undefined ? NAME_COLUMNS : [toHeadingKey(column)];
  if (
    column !== undefined &&
    jobs.length > 0 &&
    jobs.every((job) => readNameCell(job, columns) === undefined)
  )
    throw new UsageError(`--name-from: no row has a value under "${column}".`);

  const warnings: Problem[] = [];
  const rows = Map.groupBy(jobs, ({ line }) => line);
  const wanted = jobs.map((job) => {
    const cell = readNameCell(job, columns);
    const name = cell === undefined || isSpreadsheetError(cell) ? "" : toFileName(cell);
    if (cell !== undefined && (name === "" || /[/\\]/.test(cell))) {
      const message = `${quote(cell)} cannot be a file's name, so the output is named "${name || job.name}".`;
      warnings.push({ line: job.line, message });
    }
    return name ? [name, ...describeVariant(job, rows.get(job.line) ?? [])].join("-") : job.name;
  });

  const reserved = new Set(wanted.map(foldName));
  const lastNumbers = new Map<string, number>();
  const named = jobs.map((job, index) => {
    const name = wanted[index] ?? job.name;
    let number = (lastNumbers.get(foldName(name)) ?? 0) + 1;
    while (number > 1 && reserved.has(foldName(`${name} (${number})`))) number++;
    lastNumbers.set(foldName(name), number);
    if (number === 1) return { ...job, name };
    warnings.push({
      line: job.line,
      message: `An earlier row is named "${name}" too, so a number is added.`,
    });
    return { ...job, name: `${name} (${number})` };
  });
  return { jobs: named, warnings };
}
