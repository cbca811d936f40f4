import { existsSync } from "node:fs";
import { join } from "node:path";
import { hasEnded, LIMITS } from "@capstan/protocol";
import { type Capstan, CapstanError, type Generation, isTransient, paginate, sleep } from "@capstan/sdk";
import pLimit from "p-limit";
import { namePart, nthPath, saveMedia } from "../destination.ts";
import { messageOf } from "../output.ts";
import { isGeneral } from "./check.ts";
import { type Job, requestOf, type Upload } from "./jobs.ts";
import type { Journal, Progress } from "./journal.ts";

/** A limit that lifts later than this stops the batch, to be run again then. */
const LONGEST_PAUSE_SECONDS = 300;
/** About two minutes, enough to outlast a restart of the gateway. */
const RETRIES = 30;
/** How far this machine's clock may be ahead of the gateway's. */
const CLOCK_SKEW_MS = 3600_000;

export interface RunnerParts {
  client: Capstan;
  journal: Journal;
  folder: string;
  upload: Upload;
  signal: AbortSignal;
  onEnd(job: Job, error?: string): void;
  onPause(reason: string, seconds: number): void;
}

export const isSaved = (folder: string, progress: Progress | undefined): boolean =>
  progress?.files?.every((file) => existsSync(join(folder, file))) ?? false;

/**
 * Finds the jobs whose reply was lost. Their idempotency key would do so too, but only for a day.
 * One that is not found is sent again under that key, in case it is still on its way.
 */
export async function recover(client: Capstan, journal: Journal, jobs: Job[]): Promise<void> {
  const unsure = new Map<unknown, Job>();
  let sinceMs = Infinity;
  for (const job of jobs) {
    const progress = journal.of(job.key);
    if (!progress || progress.id || progress.error) continue;
    unsure.set(progress.token, job);
    sinceMs = Math.min(sinceMs, progress.sentMs - CLOCK_SKEW_MS);
  }
  if (unsure.size === 0) return;
  for await (const { id, metadata, created_at } of paginate((page) =>
    client.generations.list({ ...page, limit: LIMITS.pageSize }),
  )) {
    const job = unsure.get(metadata.batch_job);
    if (job) journal.note(job.key, { id });
    unsure.delete(metadata.batch_job);
    if (unsure.size === 0 || Date.parse(created_at) < sinceMs) return;
  }
}

/** Takes each job from wherever the journal left it to its saved files. */
export class Runner {
  readonly #parts: RunnerParts;
  /** Jobs are submitted one at a time, so one 429 pauses them all, and they start in the file's order. */
  readonly #submitting = pLimit(1);
  #stoppedBy: unknown;

  constructor(parts: RunnerParts) {
    this.#parts = parts;
  }

  /** Throws what stopped the batch, once the jobs that were under way have ended. */
  async run(jobs: Job[], concurrency: number): Promise<void> {
    const { signal, onEnd } = this.#parts;
    await pLimit(concurrency).map(jobs, async (job) => {
      if (signal.aborted) return;
      try {
        const progress = await this.#submitting(() => this.#submit(job));
        if (progress) onEnd(job, progress.error ?? (await this.#collect(job, progress)));
      } catch (error) {
        this.#stoppedBy ??= error;
      }
    });
    if (this.#stoppedBy && !signal.aborted) throw this.#stoppedBy;
  }

  async #submit(job: Job): Promise<Progress | undefined> {
    const { client, journal, upload, signal, onPause } = this.#parts;
    const known = journal.of(job.key);
    if (known?.id && !known.error) return known;
    if (this.#stoppedBy || signal.aborted) return undefined;
    const { token, request } =
      known && !known.error ? known : journal.begin(job.key, job.name, await requestOf(job, upload));
    for (let failures = 0; ; ) {
      try {
        const { id } = await client.generations.create(request, {
          idempotencyKey: token,
          signal,
          retries: 0,
        });
        return journal.note(job.key, { id });
      } catch (error) {
        if (signal.aborted) throw error;
        if (!isGeneral(error)) return journal.note(job.key, { error: messageOf(error) });
        const seconds = Runner.#pauseFor(error, failures++);
        if (seconds === undefined) {
          this.#stoppedBy ??= error;
          return undefined;
        }
        onPause(messageOf(error), seconds);
        await sleep(seconds * 1000, signal);
      }
    }
  }

  /** Undefined when waiting would not help. */
  static #pauseFor(error: unknown, failures: number): number | undefined {
    if (!isTransient(error)) return undefined;
    if (!(error instanceof CapstanError) || error.status !== 429)
      return failures < RETRIES ? Math.min(5, 0.25 * 2 ** failures) : undefined;
    const seconds = error.retryAfterSeconds ?? 1;
    return seconds > LONGEST_PAUSE_SECONDS ? undefined : seconds;
  }

  async #ended(id: string): Promise<Generation> {
    const { client, signal } = this.#parts;
    for (;;) {
      const generation = await client.generations.get(id, {
        wait: LIMITS.waitSeconds,
        signal,
        retries: RETRIES,
      });
      if (hasEnded(generation.status)) return generation;
    }
  }

  /** Returns why the job has no files, if it has none. */
  async #collect({ key }: Job, { id = "", name }: Progress): Promise<string | undefined> {
    const { client, journal, folder } = this.#parts;
    const generation = await this.#ended(id).catch((error) => {
      if (isGeneral(error) || !(error instanceof CapstanError)) throw error;
    });
    // It may have been paid for, so it stays in the journal as it is.
    if (!generation)
      return `${id} has expired or was deleted, or is another key's. Add --redo-lost to pay for it again.`;
    const { output, usage, error, input, status } = generation;
    if (!output) return journal.note(key, { error: error?.message ?? `It was ${status}.` }).error;

    const files: string[] = [];
    for (const [index, { url, format }] of output.media.entries()) {
      const file = nthPath(`${name}.${namePart(format)}`, index, output.media.length);
      if (!existsSync(join(folder, file))) await saveMedia(client, url, join(folder, file));
      files.push(file);
    }
    journal.note(key, { files, costUsd: usage?.cost_usd, seed: "seed" in input ? input.seed : undefined });
    return undefined;
  }
}

/** Marks the jobs that the gateway no longer has, and whose files are not here, as ones to make again. */
export async function forgetLost(client: Capstan, journal: Journal, jobs: Job[]): Promise<void> {
  for (const { key } of jobs) {
    const { id, error } = journal.of(key) ?? {};
    if (!id || error) continue;
    await client.generations.get(id).catch((refusal) => {
      if (isGeneral(refusal)) throw refusal;
      journal.note(key, { error: messageOf(refusal), files: undefined });
    });
  }
}
