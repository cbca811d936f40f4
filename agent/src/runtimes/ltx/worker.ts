import { type ChildProcessByStdio, spawn } from "node:child_process";
import { addAbortListener, EventEmitter, on } from "node:events";
import { createInterface } from "node:readline";
import type { Readable, Writable } from "node:stream";
import { fileURLToPath } from "node:url";
import { Fault } from "@capstan/protocol";
import { z } from "zod";
import { RenderError } from "../../failure.ts";
import type { RenderContext } from "../../runtime.ts";

export const PYTHON_FOLDER = fileURLToPath(new URL("../../../python", import.meta.url));

/** A cancel takes effect between steps. A worker that takes longer than this is hung, and is killed. */
const CANCEL_TIMEOUT_MS = 120_000;

const WorkerEvent = z.discriminatedUnion("event", [
  z.object({ event: z.literal("ready"), gpu: z.string().nullable() }),
  z.object({ event: z.literal("fatal"), message: z.string() }),
  z.object({ event: z.literal("progress"), fraction: z.number(), stage: z.string() }),
  z.object({ event: z.enum(["done", "cancelled"]) }),
  z.object({ event: z.literal("failed"), fault: Fault, message: z.string() }),
]);
type WorkerEvent = z.infer<typeof WorkerEvent>;

/** `agent/python/capstan_ltx` reads this. The size is the render's, on the model's grid. */
export interface RenderRequest {
  id: string;
  prompt: string;
  negative_prompt: string | null;
  seed: number;
  width: number;
  height: number;
  frames: number;
  fps: number;
  steps: number | null;
  guidance: number | null;
  audio: boolean;
  image: string | null;
  output: string;
}

function parseEvent(line: string): WorkerEvent | undefined {
  try {
    return WorkerEvent.parse(JSON.parse(line));
  } catch {
    return undefined;
  }
}

/** One Python process with its weights loaded. It speaks JSON lines, and exits when its stdin closes. */
export class LtxWorker {
  readonly #child: ChildProcessByStdio<Writable, Readable, null>;
  readonly #events: AsyncIterator<WorkerEvent[]>;
  readonly #closed = Promise.withResolvers<void>();
  #exit: string | undefined;

  constructor(python: string, args: string[]) {
    // In a process group of its own, so that the Ctrl-C which lets a job finish does not reach it.
    this.#child = spawn(python, ["-m", "capstan_ltx", ...args], {
      env: { PYTORCH_CUDA_ALLOC_CONF: "expandable_segments:True", ...process.env, PYTHONPATH: PYTHON_FOLDER },
      stdio: ["pipe", "pipe", "inherit"],
      detached: true,
      windowsHide: true,
    });
    const events = new EventEmitter();
    this.#events = on(events, "event", { close: ["close"] });
    createInterface(this.#child.stdout).on("line", (line) => {
      const event = parseEvent(line);
      if (event) events.emit("event", event);
    });
    // A write to a worker that has died fails, and `close` reports the death.
    this.#child.stdin.on("error", () => {});
    this.#child.on("error", (error) => {
      this.#exit = `could not be started (${error.message})`;
    });
    this.#child.on("close", (code, signal) => {
      this.#exit ??= signal ? `was killed by ${signal}` : `exited with code ${code}`;
      events.emit("close");
      this.#closed.resolve();
    });
  }

  get alive(): boolean {
    return this.#exit === undefined;
  }

  /** Resolves once the weights are loaded. Call it once, before any render. */
  async ready(signal: AbortSignal): Promise<{ gpu: string | undefined }> {
    using _ = addAbortListener(signal, () => void this.close());
    const event = await this.#next();
    if (event?.event === "ready") return { gpu: event.gpu ?? undefined };
    await this.close();
    if (event?.event === "fatal") throw new Error(event.message);
    throw new Error(
      `The LTX worker ${this.#exit}. It needs Python 3.11 or later with the packages in ${PYTHON_FOLDER}/requirements.txt.`,
    );
  }

  /** Settles only when the worker is idle or dead, so the next job never finds it busy. */
  async render(request: RenderRequest, { signal, onProgress }: RenderContext): Promise<void> {
    signal.throwIfAborted();
    this.#send({ op: "render", ...request });
    using cleanup = new DisposableStack();
    cleanup.use(
      addAbortListener(signal, () => {
        this.#send({ op: "cancel", id: request.id });
        cleanup.use(setTimeout(() => void this.close(), CANCEL_TIMEOUT_MS));
      }),
    );

    let event = await this.#next();
    for (; event?.event === "progress"; event = await this.#next()) onProgress(event);
    signal.throwIfAborted();
    if (event?.event === "failed") throw new RenderError(event.fault, event.message);
    if (event?.event !== "done")
      throw new RenderError("provider", `The LTX worker ${this.#exit ?? "stopped"}.`);
  }

  /** The worker keeps nothing that is worth a graceful exit. */
  close(): Promise<void> {
    this.#child.kill("SIGKILL");
    return this.#closed.promise;
  }

  /** Undefined once the process has gone. */
  async #next(): Promise<WorkerEvent | undefined> {
    return (await this.#events.next()).value?.[0];
  }

  #send(message: object): void {
    this.#child.stdin.write(`${JSON.stringify(message)}\n`);
  }
}
