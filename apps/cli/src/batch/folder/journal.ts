import { randomUUID } from "node:crypto";
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { GenerationParams } from "@capstan/sdk";

/** What is known about the latest submission of a job. */
export interface JournalEntry {
  /** The submission's `Idempotency-Key`, which is also put in the job's metadata. */
  token: string;
  name: string;
  /** Which file the job came from, since several may share a folder. Earlier releases did not record it. */
  source?: string;
  sentMs: number;
  request: GenerationParams;
  id?: string;
  /** The names of the output files. The job is saved once they all exist. */
  files?: string[];
  /** Where `files` are being moved to. */
  movingTo?: string[] | null;
  seed?: unknown;
  costUsd?: number;
  /**
   * Why the job was refused or ended without a result. Such a job was not charged, so it is safe to submit
   * again.
   */
  error?: string;
}

/** The latest take of a job that was re-rolled. */
export interface Take {
  number: number;
  /** Replaces the seed of a row that has one. */
  seed?: number;
  /** What was typed after `--reroll`. It is set until the command that asked for the take has finished. */
  askedAs?: string;
}

interface Line extends Partial<JournalEntry> {
  format?: number;
  job?: string;
  takes?: Record<string, Take>;
  csv?: string;
}

/** A folder may come from somebody else, so its journal must not be able to have a file outside it moved or written. */
const isOwnFile = (file: string): boolean => /^(superseded\/)?(?!\.+$)[^/\\]+$/.test(file);

const FORMAT = 1;
export const JOURNAL = ".capstan-batch.jsonl";

/**
 * A log in the output folder that lets a batch resume. A submission is recorded before it is sent, so a crash
 * cannot lose track of one.
 */
export class Journal {
  readonly #path: string;
  readonly #jobs = new Map<string, JournalEntry>();
  readonly #takes = new Map<string, Take>();
  #csv: string | undefined;

  constructor(folder: string) {
    this.#path = join(folder, JOURNAL);
    for (const line of existsSync(this.#path) ? readFileSync(this.#path, "utf8").split("\n") : []) {
      const { format = FORMAT, job, takes = {}, csv, ...changes } = Journal.#parse(line);
      if (format !== FORMAT)
        throw new Error(`${this.#path} is from a newer Capstan. Upgrade, to go on with this batch.`);
      if (![...(changes.files ?? []), ...(changes.movingTo ?? []), ...(csv ? [csv] : [])].every(isOwnFile))
        throw new Error(`${this.#path} names a file outside its folder. Choose another --output.`);
      if (job) this.#apply(job, changes);
      for (const [key, take] of Object.entries(takes)) this.#takes.set(key, take);
      this.#csv = csv ?? this.#csv;
    }
    for (const [job, { files = [], movingTo }] of this.#jobs) {
      if (!movingTo) continue;
      // A crash interrupted this move. Clearing the name has the next run finish it.
      const found = files.map((file, index) =>
        existsSync(join(folder, file)) ? file : (movingTo[index] ?? file),
      );
      this.#apply(job, { name: "", files: found });
    }
  }

  /** A crash can leave half a line. That line is ignored, because the step it records was never taken. */
  static #parse(line: string): Line {
    try {
      return Object(JSON.parse(line));
    } catch {
      return {};
    }
  }

  get(job: string): JournalEntry | undefined {
    return this.#jobs.get(job);
  }

  list(): [key: string, entry: JournalEntry][] {
    return [...this.#jobs];
  }

  getTake(job: string): Take | undefined {
    return this.#takes.get(job);
  }

  /** The takes share one line, so a crash records all of them or none. */
  recordTakes(takes: Map<string, Take>): void {
    if (takes.size > 0) this.#append({ takes: Object.fromEntries(takes) }, true);
    for (const [job, take] of takes) this.#takes.set(job, take);
  }

  /** Returns the name of the manifest's CSV. It is chosen once, since the usual name may be one of the user's files. */
  nameCsv(choose: () => string): string {
    if (this.#csv === undefined) {
      this.#csv = choose();
      this.#append({ csv: this.#csv }, false);
    }
    return this.#csv;
  }

  begin(job: string, origin: Pick<JournalEntry, "name" | "source">, request: GenerationParams): JournalEntry {
    const token = randomUUID();
    const marked = { ...request, metadata: { ...request.metadata, batch_job: token }, wait: 0 };
    return this.record(job, { token, ...origin, sentMs: Date.now(), request: marked });
  }

  record(job: string, changes: Partial<JournalEntry>): JournalEntry {
    this.#append({ job, ...changes }, "token" in changes);
    return this.#apply(job, changes);
  }

  #append(line: Line, flush: boolean): void {
    // The line feed comes first, so that it ends any half-written line before this one.
    appendFileSync(this.#path, `\n${JSON.stringify({ format: FORMAT, ...line })}`, { flush });
  }

  #apply(job: string, changes: Partial<JournalEntry>): JournalEntry {
    const entry = { ...(changes.token === undefined && this.#jobs.get(job)), ...changes } as JournalEntry;
    this.#jobs.set(job, entry);
    return entry;
  }
}
