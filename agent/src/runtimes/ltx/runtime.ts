import { existsSync } from "node:fs";
import { join } from "node:path";
import { type DiffusersWeights, findModel, type ModelSpec } from "@capstan/catalog";
import {
  type Capability,
  type Render,
  type RenderContext,
  RenderError,
  type RenderJob,
  type Runtime,
} from "../../runtime.ts";
import { LtxWorker, PYTHON_FOLDER } from "./worker.ts";

const PROJECT_PYTHON = join(
  PYTHON_FOLDER,
  ".venv",
  process.platform === "win32" ? "Scripts/python.exe" : "bin/python",
);

/** The weights default to the model's own. Each may be a hub id or a folder. */
export interface LtxOptions extends Partial<DiffusersWeights> {
  model: string;
  /** Defaults to the virtual environment beside the worker if there is one, and otherwise `python3`. */
  python?: string;
  /** As PyTorch names it, such as `cuda:1`. */
  device?: string;
}

export function workerArguments(model: ModelSpec, options: LtxOptions): string[] {
  if (!model.diffusers) throw new Error(`The ltx runtime cannot serve ${model.id}.`);
  const flags = {
    checkpoint: options.checkpoint ?? model.diffusers.checkpoint,
    recipe: model.recipe.name,
    // Kept for an owner's own copy too: without it, a checkpoint with two transformers loads the wrong one.
    "transformer-subfolder": options.transformerSubfolder ?? model.diffusers.transformerSubfolder,
    // An owner who names a checkpoint does not expect a download from somewhere else.
    upsampler:
      options.upsampler ?? (options.checkpoint === undefined ? model.diffusers.upsampler : undefined),
    device: options.device,
  };
  return Object.entries(flags).flatMap(([flag, value]) =>
    value === undefined ? [] : [`--${flag}=${value}`],
  );
}

/** LTX-2 on diffusers, in a Python worker that stays alive between jobs so that the weights load once. */
export class LtxRuntime implements Runtime {
  readonly #model: ModelSpec;
  readonly #python: string;
  readonly #arguments: string[];
  #worker: LtxWorker | undefined;
  #gpu: string | undefined;

  constructor(options: LtxOptions) {
    this.#model = findModel(options.model);
    this.#python = options.python ?? (existsSync(PROJECT_PYTHON) ? PROJECT_PYTHON : "python3");
    this.#arguments = workerArguments(this.#model, options);
  }

  /** Starts the worker if there is none, so the agent offers nothing until the weights are loaded. */
  async describe(signal: AbortSignal): Promise<{ capabilities: Capability[]; gpu?: string }> {
    if (!this.#worker?.alive) {
      this.#worker = new LtxWorker(this.#python, this.#arguments);
      this.#gpu = (await this.#worker.ready(signal)).gpu;
    }
    const capability: Capability = {
      model: this.#model.id,
      modes: ["text_to_video", "image_to_video"],
      warm: true,
    };
    return { capabilities: [capability], gpu: this.#gpu };
  }

  async run({ id, input, plan, files, folder }: RenderJob, context: RenderContext): Promise<Render> {
    if (!this.#worker) throw new RenderError("provider", "The LTX worker is not running.");
    const output = join(folder, "render.mp4");
    await this.#worker.render(
      {
        id,
        prompt: input.prompt,
        negative_prompt: input.negative_prompt ?? null,
        seed: input.seed,
        width: plan.render_width,
        height: plan.render_height,
        frames: plan.frames,
        fps: plan.fps,
        steps: input.steps ?? null,
        guidance: input.guidance ?? null,
        audio: input.audio,
        image: files.image ?? null,
        output,
      },
      context,
    );
    return { path: output, intermediate: true };
  }

  async close(): Promise<void> {
    await this.#worker?.close();
  }
}
