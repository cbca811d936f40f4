import type { Fault, LeasedJob, Offer, Progress } from "@capstan/protocol";

/** A model that a runtime can serve, and within what bounds. The price is the agent's to set. */
export type Capability = Omit<Offer, "price_usd">;

export interface RenderJob extends Pick<LeasedJob, "id" | "model" | "mode" | "input" | "plan"> {
  /** The path of each input file, by the field it belongs to, such as `image`. */
  files: Record<string, string>;
  /** For this job's files alone. The agent deletes it afterwards. */
  folder: string;
}

export interface RenderContext {
  /** Aborts when the job is no longer wanted. Stop, then settle once the GPU is free. */
  signal: AbortSignal;
  onProgress(progress: Progress): void;
}

export interface Render {
  /** An MP4 of at least `plan.width` x `plan.height` and `plan.frames` frames. The agent crops and trims it. */
  path: string;
  /** Whether it is encoded for quality alone, and so must be compressed even if it needs no cropping. */
  intermediate?: boolean;
}

export interface Runtime {
  /** What can be served now. It is called before each poll, and throwing keeps the agent off the queue. */
  describe(signal: AbortSignal): Promise<{ capabilities: Capability[]; gpu?: string }>;
  run(job: RenderJob, context: RenderContext): Promise<Render>;
  close?(): Promise<void>;
}

/** A failure whose message the buyer may see. Any other error reaches the buyer as a bare "the runtime failed". */
export class RenderError extends Error {
  override readonly name = "RenderError";
  readonly fault: Fault;

  constructor(fault: Fault, message: string, options?: ErrorOptions) {
    super(message, options);
    this.fault = fault;
  }
}
