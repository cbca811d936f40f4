import { randomUUID } from "node:crypto";
import { sleep } from "@capstan/sdk";
import { RuntimeDownError, runtimeFailure } from "../../failure.ts";
import type { RenderContext } from "../../runtime.ts";
import { begun } from "../server.ts";
import type { Api, Outcome } from "./api.ts";
import { Feed } from "./feed.ts";
import type { Graph } from "./graph.ts";
import { fileOf, type Wanted } from "./outcome.ts";

const POLL_MS = 1000;
/** ComfyUI can stop answering while it loads weights. */
const MAX_SILENCE_MS = 60_000;
const STOP_POLL_MS = 200;
/** An interrupt takes effect between steps. This is within the time that the agent gives a runtime to stop. */
const STOP_TIMEOUT_MS = 100_000;

/** Runs graphs, which ComfyUI calls prompts, and leaves none of them in its queue or its history. */
export class Prompts {
  readonly #api: Api;
  /** Those that could not be cleared away at the time. The agent takes no job until they are. */
  readonly #leftovers = new Set<string>();

  constructor(api: Api) {
    this.#api = api;
  }

  /** Writes the graph's video or image to `path`. */
  async run(graph: Graph, kind: Wanted, path: string, { signal, onProgress }: RenderContext): Promise<void> {
    const id = randomUUID();
    using feed = new Feed(this.#api, id, graph, onProgress);
    await feed.open();
    try {
      await this.#api.submit(id, graph);
      await begun(signal, async () => {
        const file = fileOf(await this.#outcome(id, feed, signal), kind);
        await this.#api.download(file, path, signal);
      });
    } finally {
      await this.#clear(id, AbortSignal.timeout(STOP_TIMEOUT_MS)).catch(() => this.#leftovers.add(id));
    }
  }

  /** Throws `RuntimeDownError` while the server has work, since a job would only wait behind it. */
  async ensureIdle(signal: AbortSignal): Promise<void> {
    const { running, pending } = await this.#api.queue(signal);
    if (running.length + pending.length > 0) {
      throw new RuntimeDownError(`${this.#api.label} is busy. The agent waits until its queue is empty.`);
    }
    for (const id of this.#leftovers) {
      await this.#api.forget(id, signal);
      this.#leftovers.delete(id);
    }
  }

  async #outcome(id: string, feed: Feed, signal: AbortSignal): Promise<Outcome> {
    for (let heardMs = performance.now(); ; ) {
      await feed.pause(POLL_MS, signal);
      try {
        // In this order, a prompt that ends between the two questions is not taken for lost.
        const { running, pending } = await this.#api.queue(signal);
        if (![...running, ...pending].includes(id)) return await this.#recorded(id, signal);
        heardMs = performance.now();
      } catch (error) {
        if (!(error instanceof RuntimeDownError) || performance.now() - heardMs > MAX_SILENCE_MS) throw error;
      }
    }
  }

  async #recorded(id: string, signal: AbortSignal): Promise<Outcome> {
    const outcome = await this.#api.outcome(id, signal);
    if (outcome) return outcome;
    throw runtimeFailure("ComfyUI lost the render: it restarted, or its queue was cleared.");
  }

  /** The history is written when a prompt stops, so it can only be deleted after that. */
  async #clear(id: string, signal: AbortSignal): Promise<void> {
    for (;;) {
      const { running, pending } = await this.#api.queue(signal);
      if (pending.includes(id)) await this.#api.dequeue(id, signal);
      // Repeated, because ComfyUI drops an interrupt that arrives just as the prompt starts.
      else if (running.includes(id)) await this.#api.interrupt(id, signal);
      else return this.#api.forget(id, signal);
      await sleep(STOP_POLL_MS, signal);
    }
  }
}
