import { existsSync, readdirSync } from "node:fs";
import { basename, extname, join, resolve } from "node:path";
import { STDIN } from "../../input/read.ts";
import { plural, printNote } from "../../terminal/print.ts";
import type { Job } from "../jobs.ts";
import { JOURNAL, Journal } from "./journal.ts";
import { MANIFEST } from "./manifest.ts";

const SUFFIX = "-output";
const MAX_FOLDERS_COMPARED = 50;
/** What browsers, Explorer and Finder add to the name of a second download or a copy. */
const COPY_MARKS = /( ?\(\d+\)| - copy| copy( \d+)?)+$/i;

const toStem = (file: string): string => (file === STDIN ? "batch" : basename(resolve(file), extname(file)));

/** Returns the name that a file shares with its copies: `shots` for `shots (1).csv`. */
export const toOriginalName = (file: string): string => toStem(file).replace(COPY_MARKS, "");

export const hasJournal = (folder: string): boolean => existsSync(join(folder, JOURNAL));

/** Returns the folder that a file has by default, and the one that the file it was copied from has. */
export const listDefaultFolders = (file: string): [own: string, original: string] => [
  toStem(file) + SUFFIX,
  toOriginalName(file) + SUFFIX,
];

function countBought(folder: string, jobs: Job[]): number {
  try {
    const journal = new Journal(folder);
    return jobs.filter(({ key }) => journal.get(key) && !journal.get(key)?.error).length;
  } catch {
    // Another batch's unreadable record must not stop this one.
    return 0;
  }
}

/** A copy of a file goes on in the original's folder. A file with another name only gets a warning. */
function chooseDefaultFolder(file: string, jobs: Job[]): string {
  const [own, original] = listDefaultFolders(file);
  if (hasJournal(own)) return own;
  const isCopy = (folder: string) =>
    folder.slice(0, -SUFFIX.length).replace(COPY_MARKS, "") + SUFFIX === original;
  const [best] = readdirSync(".")
    .filter((folder) => folder.endsWith(SUFFIX) && hasJournal(folder))
    .sort((a, b) => Number(isCopy(b)) - Number(isCopy(a)))
    .slice(0, MAX_FOLDERS_COMPARED)
    .map((folder) => ({ folder, count: countBought(folder, jobs) }))
    .filter(({ count }) => count > 0)
    .sort((a, b) => Number(isCopy(b.folder)) - Number(isCopy(a.folder)) || b.count - a.count);
  if (!best) return own;
  const found = `${best.folder} already has ${plural(best.count, "job")} of this file`;
  if (isCopy(best.folder)) {
    printNote(`${found}, so the batch goes on there. To pay for them again, add --output "${own}".`);
    return best.folder;
  }
  printNote(`warning: ${found}. To go on there, and not pay for them again, add --output "${best.folder}".`);
  return own;
}

export function chooseOutputFolder(file: string, output: string | undefined, jobs: Job[]): string {
  const folder = output ?? chooseDefaultFolder(file, jobs);
  if (existsSync(join(folder, MANIFEST)) && !hasJournal(folder))
    throw new Error(`${folder} has a ${MANIFEST} that this batch did not write. Choose another --output.`);
  return folder;
}
