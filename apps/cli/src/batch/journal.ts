import { randomUUID } from "node:crypto";
import { appendFileSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import type { GenerationParams } from "@capstan/sdk";

/** What is known of a job's latest try. */
export interface Progress {
  /** Its `Idempotency-Key`, which is also in its metadata. */
  token: string;
  name: string;
  sentMs: number;
  request: GenerationParams;
  id?: string;
  /** Set once every output is saved. */
  files?: string[];
  seed?: unknown;
  costUsd?: number;
  /** It was refused, or ended without a result, so trying again cannot pay twice. */
  error?: string;
}

const FORMAT = 1;
export const JOURNAL = ".capstan-batch.jsonl";

/** A batch's memory, in its output folder. A try is written down before it is sent, so none is ever forgotten. */
export class Journal {
  readonly #path: string;
  readonly #jobs = new Map<string, Progress>();

  constructor(folder: string) {
    this.#path = join(folder, JOURNAL);
    for (const line of existsSync(this.#path) ? readFileSync(this.#path, "utf8").split("\n") : []) {
      const { format = FORMAT, job, ...changes } = Journal.#parse(line);
      if (format !== FORMAT)
        throw new Error(`${this.#path} is from a newer Capstan. Upgrade, to go on with this batch.`);
      if (job) this.#apply(job, changes);
    }
  }

  /** A crash can leave half a line, whose step was then never taken. */
  static #parse(line: string): Partial<Progress> & { format?: number; job?: string } {
    try {
      return Object(JSON.parse(line));
    } catch {
      return {};
    }
  }

  of(job: string): Progress | undefined {
    return this.#jobs.get(job);
  }

  begin(job: string, name: string, request: GenerationParams): Progress {
    const token = randomUUID();
    const marked = { ...request, metadata: { ...request.metadata, batch_job: token }, wait: 0 };
    return this.note(job, { token, name, sentMs: Date.now(), request: marked });
  }

  note(job: string, changes: Partial<Progress>): Progress {
    // The line feed comes first, so that it ends any half of a line.
    appendFileSync(this.#path, `\n${JSON.stringify({ format: FORMAT, job, ...changes })}`, {
      flush: "token" in changes,
    });
    return this.#apply(job, changes);
  }

  #apply(job: string, changes: Partial<Progress>): Progress {
    const progress = { ...(changes.token === undefined && this.#jobs.get(job)), ...changes } as Progress;
    this.#jobs.set(job, progress);
    return progress;
  }
}
