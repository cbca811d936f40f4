import { createWriteStream, openAsBlob } from "node:fs";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import { CapstanError, type JobResult, type LeasedJob, type Progress } from "@capstan/protocol";
import { type CallOptions, type Lease, sleep } from "@capstan/sdk";
import { type Studio, within } from "./clips.ts";
import { type AgentEvent, messageOf, type Report, withoutPrompts } from "./events.ts";
import { RenderError, RuntimeDownError, runtimeFailure } from "./failure.ts";
import { Heartbeats } from "./heartbeats.ts";
import type { RawFiles } from "./inputs/prepare.ts";
import { inJobFolder } from "./job-folder.ts";
import { produce } from "./produce.ts";

/** How long a transfer is retried. A finished render is worth waiting out a long outage for. */
const PATIENCE_MS = 3600_000;
/** An agent that is being stopped does not wait for a gateway that is down. The lease then lapses by itself. */
const RELEASE_TIMEOUT_MS = 3000;
/** Finishing takes every core, so the slot first gets this long to start the GPU on its next job. */
const HEAD_START_MS = 100;
/** Where uploading starts in the one progress figure that the buyer sees. */
const FINISHED = 0.97;

type Interruption = "cancelled" | "lost" | "released";

/** One try at one job: accept, fetch inputs, run, finish, upload, report. */
export class Attempt {
  /** Resolves when the runtime can take another job. Finishing and uploading go on after it. */
  readonly runtimeFree: Promise<void>;
  /** Never rejects. */
  readonly done: Promise<void>;
  readonly #job: LeasedJob;
  readonly #lease: Lease;
  readonly #report: Report;
  readonly #heartbeats: Heartbeats;
  readonly #abort = new AbortController();
  readonly #startedMs = performance.now();
  #interruption: Interruption | undefined;

  constructor(job: LeasedJob, lease: Lease, studio: Omit<Studio, "folder">, report: Report) {
    this.#job = job;
    this.#lease = lease;
    this.#report = report;
    this.#heartbeats = new Heartbeats(lease, job.heartbeat_seconds * 1000, (reason) =>
      this.#interrupt(reason),
    );
    report({ type: "started", job: job.id, model: job.model });

    const free = Promise.withResolvers<void>();
    this.runtimeFree = free.promise;
    this.done = inJobFolder((folder) => this.#work({ ...studio, folder }, free.resolve))
      .catch((error) => this.#giveUp(error))
      .then(report)
      .finally(free.resolve);
  }

  /** Stops work and hands the job back to the queue. */
  release(): void {
    this.#interrupt("released");
  }

  #interrupt(reason: Interruption): void {
    this.#interruption ??= reason;
    this.#abort.abort();
  }

  async #work(studio: Studio, onRuntimeFree: () => void): Promise<AgentEvent> {
    const files = await this.#fetchInputs(studio.folder);
    const context = within(
      { signal: this.#abort.signal, onProgress: (progress) => this.#progressed(progress) },
      0,
      FINISHED,
    );
    const onRendered = () => {
      onRuntimeFree();
      return sleep(HEAD_START_MS);
    };
    const { videoPath, thumbnailPath } = await produce(this.#job, files, studio, { ...context, onRendered });

    this.#progressed({ fraction: FINISHED, stage: "uploading" });
    await this.#lease.upload("video.mp4", await openAsBlob(videoPath), this.#patiently());
    await this.#lease.upload("thumbnail.jpg", await openAsBlob(thumbnailPath), this.#patiently());
    const outputs = [{ name: "video.mp4", thumbnail: "thumbnail.jpg" }];
    const { earned_usd } = await this.#send({ status: "completed", outputs }, this.#patiently());
    const seconds = Math.round(performance.now() - this.#startedMs) / 1000;
    return { type: "completed", job: this.#job.id, seconds, earned_usd };
  }

  async #fetchInputs(folder: string): Promise<RawFiles> {
    const files: Record<string, string> = {};
    for (const [index, { name }] of this.#job.files.entries()) {
      // Numbered, so that no name from the network becomes part of a path.
      const path = join(folder, `input-${index}`);
      await this.#lease.input(
        name,
        (response) => pipeline(response.body ?? [], createWriteStream(path)),
        this.#patiently(),
      );
      files[name] = path;
    }
    return files;
  }

  /** Tells the gateway why there is no video, where it does not know already. */
  async #giveUp(error: unknown): Promise<AgentEvent> {
    this.#heartbeats.stop();
    const job = this.#job.id;
    const code = error instanceof CapstanError ? error.code : undefined;
    if (error instanceof RuntimeDownError) this.#interruption ??= "released";
    if (!this.#interruption && code !== "lease_lost") {
      const { fault, message, cause } =
        error instanceof RenderError ? error : runtimeFailure(messageOf(error));
      // If this cannot be delivered either, the lease lapses, which has the same effect.
      if (code !== "invalid_output") {
        await this.#send({ status: "failed", error: { fault, message } }, this.#patiently()).catch(() => {});
      }
      const detail = cause ? ` ${withoutPrompts(messageOf(cause), this.#job.input)}` : "";
      return { type: "failed", job, fault, message: withoutPrompts(message, this.#job.input) + detail };
    }
    if (this.#interruption === "released") {
      await this.#send({ status: "released" }, { signal: AbortSignal.timeout(RELEASE_TIMEOUT_MS) }).catch(
        () => {},
      );
    }
    return { type: this.#interruption ?? "lost", job };
  }

  /** A heartbeat that arrived after the result would be refused, and look like the loss of the lease. */
  #send(result: JobResult, options: CallOptions): ReturnType<Lease["result"]> {
    this.#heartbeats.stop();
    return this.#lease.result(result, options);
  }

  #progressed(progress: Progress): void {
    this.#report({ type: "progress", job: this.#job.id, ...this.#heartbeats.report(progress) });
  }

  #patiently(): CallOptions {
    return {
      signal: AbortSignal.any([this.#abort.signal, AbortSignal.timeout(PATIENCE_MS)]),
      retries: Infinity,
      onRetry: (error) => this.#report({ type: "retrying", message: error.message }),
    };
  }
}
