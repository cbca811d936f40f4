import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from "node:fs";
import { basename, dirname, extname, join } from "node:path";
import { buildOutputPath } from "../../outputs/save.ts";
import type { Job } from "../jobs.ts";
import { findFreeFile, foldName } from "./file-names.ts";
import type { Journal, JournalEntry } from "./journal.ts";

export const SUPERSEDED = "superseded";

export const isSaved = (folder: string, entry: JournalEntry | undefined): boolean =>
  entry?.files?.every((file) => existsSync(join(folder, file))) ?? false;

export const isSuperseded = ({ files }: JournalEntry): boolean =>
  files?.some((file) => dirname(file) === SUPERSEDED) ?? false;

/** The saved jobs, by their keys, whose files are not where the batch now wants them. */
export interface Moves {
  superseded: string[];
  renamed: Job[];
}

/**
 * Several files may share an output folder, so only this batch's own outputs are superseded. They are those of the
 * same `source`, or of a source that has a job in common with this one.
 */
export function planMoves(journal: Journal, jobs: Job[], source: string): Moves {
  const current = new Set(jobs.map(({ key }) => key));
  const known = jobs.flatMap(({ key, firstKey = key }) => journal.get(key) ?? journal.get(firstKey) ?? []);
  const sources = new Set([source, ...known.map((entry) => entry.source)]);
  return {
    superseded: journal
      .list()
      .filter(([key, entry]) => !current.has(key) && sources.has(entry.source))
      .filter(([, entry]) => entry.files?.some((file) => dirname(file) !== SUPERSEDED))
      .map(([key]) => key),
    renamed: jobs.filter(({ key, name }) => {
      const entry = journal.get(key);
      return entry?.files?.length && (entry.name !== name || isSuperseded(entry));
    }),
  };
}

const listOutputFiles = (name: string, extensions: string[]): string[] =>
  extensions.map((extension, index) => buildOutputPath(name + extension, index, extensions.length));

/** Names and moves the files of a batch. It never deletes an output, and never writes over any file. */
export class OutputFolder {
  readonly path: string;
  readonly #journal: Journal;
  /** The folded names that are in use. A job keeps its names even while its files are missing. */
  readonly #taken: Set<string>;

  /** Creates the folder, and deletes the partial files that an interrupted download left. */
  constructor(path: string, journal: Journal) {
    this.path = path;
    this.#journal = journal;
    mkdirSync(path, { recursive: true });
    // The journal has worked out where an interrupted move left the files. That is recorded before a name is reused.
    for (const [key, { name, files, movingTo }] of journal.list())
      if (movingTo) journal.record(key, { name, files, movingTo: null });
    const own = new Set(journal.list().flatMap(([, { files = [] }]) => files));
    const present = readdirSync(path);
    for (const name of present) {
      const [, whole] = /^(.*)\.\d+\.part$/.exec(name) ?? [];
      if (whole && (own.has(whole) || /^\d{4,}-/.test(whole))) rmSync(join(path, name));
    }
    this.#taken = new Set([...present, ...own, "manifest.json"].map(foldName));
  }

  /** Reserves `file`, or a numbered form of it if that name is in use. */
  reserve(file: string): string {
    const free = findFreeFile(
      file,
      (each) => this.#taken.has(foldName(each)) || existsSync(join(this.path, each)),
    );
    this.#taken.add(foldName(free));
    return free;
  }

  /** Reserves a file for each of a job's outputs. An extension starts with its dot. */
  reserveOutputs(name: string, extensions: string[]): string[] {
    return listOutputFiles(name, extensions).map((file) => this.reserve(file));
  }

  applyMoves({ superseded, renamed }: Moves): void {
    const filesOf = (key: string) => this.#journal.get(key)?.files ?? [];
    for (const key of superseded)
      this.#move(
        key,
        filesOf(key).map((file) => this.reserve(`${SUPERSEDED}/${basename(file)}`)),
      );

    const wantedBy = (key: string, name: string) => listOutputFiles(name, filesOf(key).map(extname));
    const rename = (key: string, name: string) => {
      const targets = wantedBy(key, name).map((file, index) =>
        file === filesOf(key)[index] ? file : this.reserve(file),
      );
      this.#move(key, targets, { name });
    };
    // Rows can swap names, so a job whose file is in the way first steps aside.
    const wanted = new Set(renamed.flatMap(({ key, name }) => wantedBy(key, name)).map(foldName));
    for (const { key } of renamed)
      if (filesOf(key).some((file) => wanted.has(foldName(file)))) rename(key, key);
    for (const { key, name } of renamed) rename(key, name);
  }

  /** The move is recorded first, so that the journal finds the files wherever a crash leaves them. */
  #move(key: string, targets: string[], changes: Partial<JournalEntry> = {}): void {
    const { files = [] } = this.#journal.record(key, { movingTo: targets });
    for (const [index, file] of files.entries()) {
      if (file === targets[index]) continue;
      const [from, to] = [join(this.path, file), join(this.path, targets[index] ?? file)];
      if (existsSync(from)) {
        mkdirSync(dirname(to), { recursive: true });
        renameSync(from, to);
      }
      this.#taken.delete(foldName(file));
    }
    this.#journal.record(key, { ...changes, files: targets, movingTo: null });
  }
}
