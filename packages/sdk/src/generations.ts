import {
  type DeletedGeneration,
  type DryRun,
  type Generation,
  type GenerationInput,
  type GenerationRequest,
  type GenerationStatus,
  hasEnded,
  type Kind,
  LIMITS,
  type List,
  type Report,
  type ReportRequest,
} from "@capstan/protocol";
import { backoffMs, sleep } from "./backoff.ts";
import { eventsOf } from "./events.ts";
import type { PageParams } from "./pages.ts";
import { heldTimeoutMs, TRANSFER_TIMEOUT_MS } from "./timeouts.ts";
import {
  type CallOptions,
  ConnectionError,
  type CreateOptions,
  idempotent,
  type Transport,
} from "./transport.ts";

export type GenerationParams = { model: string; input: GenerationInput } & Partial<
  Omit<GenerationRequest, "model" | "input" | "dry_run">
>;

export interface WaitOptions extends CallOptions {
  /** Told of each change of status, queue position or progress. */
  onUpdate?: (generation: Generation) => void;
}

/** The job ended without a result. Nothing was charged. */
export class GenerationError extends Error {
  override readonly name = "GenerationError";
  readonly generation: Generation;

  constructor(generation: Generation) {
    super(generation.error?.message ?? `The generation was ${generation.status}.`);
    this.generation = generation;
  }
}

/** About two minutes, enough to follow a job across a restart of the gateway. */
const FOLLOW_RETRIES = 30;

const pathOf = (id: string): string => `/v1/generations/${encodeURIComponent(id)}`;

export class Generations {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Submits a job. It may still be queued or running when this returns; `run` waits for the end. */
  create(params: GenerationParams, options: CreateOptions = {}): Promise<Generation> {
    return this.#submit(params, idempotent(options));
  }

  /** Resolves and prices a request without submitting it. */
  dryRun(params: GenerationParams, options: CallOptions = {}): Promise<DryRun> {
    return this.#submit({ ...params, dry_run: true }, options);
  }

  /**
   * Submits a job and returns it completed, or throws `GenerationError`.
   * Aborting stops the waiting and not the job: `cancel` does that.
   */
  async run(params: GenerationParams, options: CreateOptions & WaitOptions = {}): Promise<Generation> {
    const { id } = await this.create({ ...params, wait: 0 }, options);
    const generation = await this.wait(id, options);
    if (generation.status !== "completed") throw new GenerationError(generation);
    return generation;
  }

  get(id: string, { wait = 0, ...options }: CallOptions & { wait?: number } = {}): Promise<Generation> {
    const timeoutMs = heldTimeoutMs(wait);
    return this.#transport.json({ ...options, method: "GET", path: pathOf(id), query: { wait }, timeoutMs });
  }

  list(
    query: PageParams & { status?: GenerationStatus; kind?: Kind; model?: string; customer?: string } = {},
    options: CallOptions = {},
  ): Promise<List<Generation>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/generations", query });
  }

  cancel(id: string, options: CallOptions = {}): Promise<Generation> {
    return this.#transport.json({ ...options, method: "POST", path: `${pathOf(id)}/cancel` });
  }

  /** Tells the operator of a bad output, which may get it refunded. */
  report(id: string, json: ReportRequest, options: CallOptions = {}): Promise<Report> {
    return this.#transport.json({ ...options, method: "POST", path: `${pathOf(id)}/report`, json });
  }

  /** Erases the prompt and the media, cancelling the job first if it is under way. */
  delete(id: string, options: CallOptions = {}): Promise<DeletedGeneration> {
    return this.#transport.json({ ...options, method: "DELETE", path: pathOf(id) });
  }

  /** Returns the generation once it has ended, in whatever way. */
  async wait(id: string, options: WaitOptions = {}): Promise<Generation> {
    const { signal, retries = FOLLOW_RETRIES, onRetry, onUpdate } = options;
    for (let breaks = 0; ; breaks++) {
      for await (const generation of this.#events(id, { signal, retries, onRetry })) {
        breaks = 0;
        onUpdate?.(generation);
        if (hasEnded(generation.status)) return generation;
      }
      if (breaks > retries)
        throw new ConnectionError(this.#transport.url, new Error("the event stream is empty"));
      await sleep(backoffMs(breaks), signal);
    }
  }

  /** One connection's events. Each is the whole generation, so nothing is missed by connecting again. */
  async *#events(id: string, options: CallOptions): AsyncGenerator<Generation> {
    const body = await this.#transport.send(
      { ...options, method: "GET", path: `${pathOf(id)}/events`, timeoutMs: TRANSFER_TIMEOUT_MS },
      async (response) => response.body,
    );
    try {
      for await (const { event, data } of eventsOf(body)) if (event === undefined) yield JSON.parse(data);
    } catch {
      // A broken connection ends the events, as a closed one does.
    }
  }

  #submit<Reply>(json: unknown, options: CreateOptions): Promise<Reply> {
    const timeoutMs = heldTimeoutMs(LIMITS.waitSeconds + 30);
    return this.#transport.json({ ...options, method: "POST", path: "/v1/generations", json, timeoutMs });
  }
}
