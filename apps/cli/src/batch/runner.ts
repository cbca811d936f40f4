import { existsSync } from "node:fs";
import { join } from "node:path";
import { hasEnded, LIMITS } from "@capstan/protocol";
import { type Capstan, CapstanError, type Generation, isTransient, sleep } from "@capstan/sdk";
import pLimit from "p-limit";
import { sanitizeForFileName, saveMedia } from "../outputs/save.ts";
import { errorMessage } from "../terminal/print.ts";
import { nameCommands } from "../terminal/routes.ts";
import { isCancelled } from "./cancel.ts";
import { affectsEveryJob } from "./check.ts";
import type { Journal, JournalEntry } from "./folder/journal.ts";
import type { OutputFolder } from "./folder/outputs.ts";
import { buildJobRequest, type Job, type Upload } from "./jobs.ts";

/** If a rate limit resets later than this, the batch stops so that the user can run it again later. */
const LONGEST_PAUSE_SECONDS = 300;
/** These retries take about two minutes, which is long enough for the gateway to restart. */
const RETRIES = 30;

export interface RunnerOptions {
  client: Capstan;
  journal: Journal;
  folder: OutputFolder;
  source: string;
  upload: Upload;
  signal: AbortSignal;
  onEnd(job: Job, error?: string): void;
  onPause(reason: string, seconds: number): void;
}

/**
 * Submits each job, waits for it and saves its files, starting from the last step that the journal records.
 */
export class Runner {
  readonly #options: RunnerOptions;
  /** Jobs are submitted one at a time, so one 429 pauses them all, and they start in the file's order. */
  readonly #submitting = pLimit(1);
  #stoppedBy: unknown;

  constructor(options: RunnerOptions) {
    this.#options = options;
  }

  /** If an error stops the batch, it is thrown once the jobs that were under way have ended. */
  async run(jobs: Job[], concurrency: number): Promise<void> {
    const { signal, onEnd } = this.#options;
    await pLimit(concurrency).map(jobs, async (job) => {
      if (signal.aborted) return;
      try {
        const entry = await this.#submitting(() => this.#submit(job));
        if (entry) onEnd(job, entry.error ?? (await this.#saveOutputs(job, entry)));
      } catch (error) {
        this.#stoppedBy ??= error;
      }
    });
    if (this.#stoppedBy && !signal.aborted) throw this.#stoppedBy;
  }

  async #submit(job: Job): Promise<JournalEntry | undefined> {
    const { client, journal, folder, source, upload, signal, onPause } = this.#options;
    const known = journal.get(job.key);
    if (known?.id && !known.error) return known;
    if (this.#stoppedBy || signal.aborted || isCancelled(folder.path)) return undefined;
    const { token, request } =
      known && !known.error
        ? known
        : journal.begin(job.key, { name: job.name, source }, await buildJobRequest(job, upload));
    for (let failures = 0; ; ) {
      try {
        const { id } = await client.generations.create(request, {
          idempotencyKey: token,
          signal,
          retries: 0,
        });
        const entry = journal.record(job.key, { id });
        // `capstan cancel` may have read the journal before this id was in it.
        if (isCancelled(folder.path)) await client.generations.cancel(id);
        return entry;
      } catch (error) {
        if (signal.aborted) throw error;
        if (!affectsEveryJob(error)) return journal.record(job.key, { error: errorMessage(error) });
        const seconds = Runner.#choosePauseSeconds(error, failures++);
        if (seconds === undefined) {
          this.#stoppedBy ??= error;
          return undefined;
        }
        onPause(errorMessage(error), seconds);
        await sleep(seconds * 1000, signal);
        if (isCancelled(folder.path)) return undefined;
      }
    }
  }

  /** Returns undefined if waiting would not help. */
  static #choosePauseSeconds(error: unknown, failures: number): number | undefined {
    if (!isTransient(error)) return undefined;
    if (!(error instanceof CapstanError) || error.status !== 429)
      return failures < RETRIES ? Math.min(5, 0.25 * 2 ** failures) : undefined;
    const seconds = error.retryAfterSeconds ?? 1;
    return seconds > LONGEST_PAUSE_SECONDS ? undefined : seconds;
  }

  async #waitForEnd(id: string): Promise<Generation> {
    const { client, signal } = this.#options;
    for (;;) {
      const generation = await client.generations.get(id, {
        wait: LIMITS.waitSeconds,
        signal,
        retries: RETRIES,
      });
      if (hasEnded(generation.status)) return generation;
    }
  }

  /** Waits for the job and saves its outputs. If it has none, this returns the reason. */
  async #saveOutputs(
    { key, name }: Job,
    { id = "", files: known }: JournalEntry,
  ): Promise<string | undefined> {
    const { client, journal, folder } = this.#options;
    const generation = await this.#waitForEnd(id).catch((error) => {
      if (affectsEveryJob(error) || !(error instanceof CapstanError)) throw error;
    });
    // The job may have been paid for, so its journal entry is left unchanged.
    if (!generation)
      return `${id} has expired or was deleted, or is another key's. Add --redo-lost to pay for it again.`;
    const { output, usage, error, input, status } = generation;
    if (!output)
      return journal.record(key, { error: nameCommands(error?.message ?? `It was ${status}.`) }).error;

    const extensions = output.media.map(({ format }) => `.${sanitizeForFileName(format)}`);
    const files = known ?? folder.reserveOutputs(name, extensions);
    // The names are recorded first, so that a file which a crash leaves is known to be this job's.
    const seed = "seed" in input ? input.seed : undefined;
    journal.record(key, { name, files, costUsd: usage?.cost_usd, seed });
    for (const [index, { url }] of output.media.entries()) {
      const path = join(folder.path, files[index] ?? "");
      if (!existsSync(path)) await saveMedia(client, url, path);
    }
    return undefined;
  }
}
