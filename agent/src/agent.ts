import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { type AgentIdentity, formatSkipped, type Skipped } from "@capstan/protocol";
import { backoffMs, type Capstan, sleep } from "@capstan/sdk";
import manifest from "../package.json" with { type: "json" };
import { Attempt } from "./attempt.ts";
import { messageOf, type Report } from "./events.ts";
import { ffmpegPath } from "./ffmpeg.ts";
import type { Runtime } from "./runtime.ts";

const POLL_SECONDS = 25;
/** Two agents with one id replace each other's polls. This keeps that from becoming a hot loop. */
const MIN_EMPTY_POLL_MS = 1000;
/** Rendering pauses when this many jobs are waiting to be finished or uploaded. */
const MAX_UNDELIVERED_JOBS = 3;
const LEAVE_TIMEOUT_MS = 2000;

export interface AgentOptions {
  /** Under a provider key. */
  client: Capstan;
  runtime: Runtime;
  /** Unique among the provider's agents. Defaults to the host's name and a random suffix. */
  id?: string;
  /** The ask per unit. Defaults to each model's list price. */
  priceUsd?: number;
  report?: Report;
}

/** Pulls jobs for one runtime, one at a time. It knows nothing of how they are rendered. */
export class Agent {
  readonly #options: AgentOptions;
  readonly #report: Report;
  readonly #identity: AgentIdentity;
  readonly #attempts = new Set<Attempt>();
  readonly #stopPolling = new AbortController();
  #leaving: Promise<void> | undefined;
  #releasing = false;
  #lastSkipped = "";

  constructor(options: AgentOptions) {
    this.#options = options;
    this.#report = options.report ?? (() => {});
    const id = options.id ?? `${hostname().slice(0, 64)}-${randomBytes(3).toString("hex")}`;
    this.#identity = { id, version: manifest.version };
  }

  /** Works until `drain` or `release`. Rejects if it cannot begin, or if the gateway refuses its polls. */
  async run(): Promise<void> {
    const { signal } = this.#stopPolling;
    try {
      await this.#start(signal);
      while (!this.#leaving) await this.#takeJob(signal);
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      await Promise.all([this.#leaving, ...[...this.#attempts].map((attempt) => attempt.done)]);
      await this.#options.runtime.close?.();
    }
  }

  /** Takes no more jobs, and finishes those under way. */
  drain(): void {
    // Leaving ends the parked poll at the gateway. Merely dropping it would go unnoticed there, and cost a job 3 s.
    this.#leaving ??= this.#options.client.queue
      .leave(this.#identity, { retries: 0, signal: AbortSignal.timeout(LEAVE_TIMEOUT_MS) })
      .catch(() => {})
      .then(() => this.#stopPolling.abort());
  }

  /** Takes no more jobs, and hands back those under way. */
  release(): void {
    this.#releasing = true;
    this.drain();
    for (const attempt of this.#attempts) attempt.release();
  }

  /** The cheap checks come first, since loading weights can take minutes. */
  async #start(signal: AbortSignal): Promise<void> {
    const { client, runtime } = this.#options;
    await ffmpegPath();
    await client.queue.leave(this.#identity, this.#persistently(signal));
    const { capabilities, gpu } = await runtime.describe(signal);
    this.#report({ type: "online", models: capabilities.map(({ model }) => model), gpu });
  }

  async #takeJob(signal: AbortSignal): Promise<void> {
    const { client, runtime, priceUsd } = this.#options;
    const { capabilities, gpu } = await this.#describeWhenUp(signal);
    const offers = capabilities.map((capability) => ({ ...capability, price_usd: priceUsd }));
    const polledMs = performance.now();
    const poll = { agent: { ...this.#identity, gpu }, wait: POLL_SECONDS, offers };
    const reply = await client.queue.next(poll, this.#persistently(signal));
    if (!reply.job) {
      this.#noteSkipped(reply.skipped);
      return sleep(Math.max(0, polledMs + MIN_EMPTY_POLL_MS - performance.now()), signal);
    }

    const attempt = new Attempt(reply.job, reply.lease, runtime, this.#report);
    this.#attempts.add(attempt);
    void attempt.done.then(() => this.#attempts.delete(attempt));
    if (this.#releasing) attempt.release();
    await attempt.runtimeFree;
    if (this.#attempts.size >= MAX_UNDELIVERED_JOBS)
      await Promise.race([...this.#attempts].map(({ done }) => done));
  }

  async #describeWhenUp(signal: AbortSignal): ReturnType<Runtime["describe"]> {
    for (let failures = 0; ; failures++) {
      try {
        return await this.#options.runtime.describe(signal);
      } catch (error) {
        signal.throwIfAborted();
        this.#report({ type: "retrying", message: messageOf(error) });
        await sleep(backoffMs(failures), signal);
      }
    }
  }

  /** Jobs for other models are no news to an owner, and nor is the same count twice. */
  #noteSkipped({ model: _, ...skipped }: Skipped): void {
    const summary = formatSkipped(skipped);
    if (summary && summary !== this.#lastSkipped) this.#report({ type: "skipped", skipped });
    this.#lastSkipped = summary;
  }

  #persistently(signal: AbortSignal) {
    const onRetry = (error: Error) => this.#report({ type: "retrying", message: error.message });
    return { signal, retries: Infinity, onRetry };
  }
}
