import {
  type DeletedGeneration,
  type DryRun,
  type Generation,
  type GenerationChanges,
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
import { readEvents } from "../http/events.ts";
import type { PageParams } from "../http/pages.ts";
import { backoffMs, longPollTimeoutMs, sleep, TRANSFER_TIMEOUT_MS } from "../http/timing.ts";
import {
  type CallOptions,
  ConnectionError,
  type CreateOptions,
  type Transport,
  withIdempotencyKey,
} from "../http/transport.ts";

export type GenerationParams = { model: string; input: GenerationInput } & Partial<
  Omit<GenerationRequest, "model" | "input" | "dry_run">
>;

export interface WaitOptions extends CallOptions {
  /** Called on each change of status, queue position or progress. */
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

/** These retries take about two minutes, which is enough to follow a job across a restart of the gateway. */
const WAIT_RETRIES = 30;

const generationPath = (id: string): string => `/v1/generations/${encodeURIComponent(id)}`;

export class Generations {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Submits a job. It may still be queued or running when this returns; `run` waits for the end. */
  create(params: GenerationParams, options: CreateOptions = {}): Promise<Generation> {
    return this.#submit(params, withIdempotencyKey(options));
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
    const timeoutMs = longPollTimeoutMs(wait);
    return this.#transport.json({
      ...options,
      method: "GET",
      path: generationPath(id),
      query: { wait },
      timeoutMs,
    });
  }

  list(
    query: PageParams & {
      status?: GenerationStatus;
      kind?: Kind;
      model?: string;
      customer?: string;
      keep?: boolean;
    } = {},
    options: CallOptions = {},
  ): Promise<List<Generation>> {
    return this.#transport.json({ ...options, method: "GET", path: "/v1/generations", query });
  }

  /** `{ keep: true }` keeps the generation past the retention, and `{ keep: false }` lets it expire again. */
  update(id: string, json: GenerationChanges, options: CallOptions = {}): Promise<Generation> {
    return this.#transport.json({ ...options, method: "PATCH", path: generationPath(id), json });
  }

  cancel(id: string, options: CallOptions = {}): Promise<Generation> {
    return this.#transport.json({ ...options, method: "POST", path: `${generationPath(id)}/cancel` });
  }

  /** Tells the operator of a bad output, which may get it refunded. */
  report(id: string, json: ReportRequest, options: CallOptions = {}): Promise<Report> {
    return this.#transport.json({ ...options, method: "POST", path: `${generationPath(id)}/report`, json });
  }

  /** Erases the prompt, the media and the metadata, cancelling the job first if it is under way. */
  delete(id: string, options: CallOptions = {}): Promise<DeletedGeneration> {
    return this.#transport.json({ ...options, method: "DELETE", path: generationPath(id) });
  }

  /** Returns the generation once it has ended, in whatever way. */
  async wait(id: string, options: WaitOptions = {}): Promise<Generation> {
    const { signal, retries = WAIT_RETRIES, onRetry, onUpdate } = options;
    for (let disconnects = 0; ; disconnects++) {
      for await (const generation of this.#events(id, { signal, retries, onRetry })) {
        disconnects = 0;
        onUpdate?.(generation);
        if (hasEnded(generation.status)) return generation;
      }
      if (disconnects > retries)
        throw new ConnectionError(this.#transport.url, new Error("the event stream is empty"));
      await sleep(backoffMs(disconnects), signal);
    }
  }

  /** Reads the events of one connection. Each holds the whole generation, so reconnecting misses nothing. */
  async *#events(id: string, options: CallOptions): AsyncGenerator<Generation> {
    const body = await this.#transport.send(
      { ...options, method: "GET", path: `${generationPath(id)}/events`, timeoutMs: TRANSFER_TIMEOUT_MS },
      async (response) => response.body,
    );
    try {
      for await (const { event, data } of readEvents(body)) if (event === undefined) yield JSON.parse(data);
    } catch {
      // A broken connection ends the events, as a closed one does.
    }
  }

  #submit<Reply>(json: unknown, options: CreateOptions): Promise<Reply> {
    const timeoutMs = longPollTimeoutMs(LIMITS.waitSeconds + 30);
    return this.#transport.json({ ...options, method: "POST", path: "/v1/generations", json, timeoutMs });
  }
}
