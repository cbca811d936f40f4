import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { RuntimeDownError, runtimeFailure } from "../../failure.ts";
import {
  type Clip,
  type Description,
  defineRuntime,
  type ImageJob,
  type Render,
  type RenderContext,
  type RenderJob,
  type Runtime,
} from "../../runtime.ts";
import { Server } from "../server.ts";
import { chainRequest, planChain } from "./chain.ts";
import { inlineMedia } from "./media.ts";
import { capabilityOf, Listing, type MoldModel, servable } from "./models.ts";
import { MoldOptions } from "./options.ts";
import { clipRequest, expectedSteps } from "./request.ts";
import { type Generation, generate } from "./stream.ts";

const Status = z.object({
  busy: z.boolean(),
  queue_depth: z.number().nullish(),
  gpu_info: z.object({ name: z.string() }).nullish(),
});

class MoldRuntime implements Runtime {
  readonly #server: Server;
  readonly #loras: MoldOptions["loras"];
  #models = new Map<string, MoldModel>();

  constructor({ url, api_key, loras }: MoldOptions) {
    this.#server = new Server("mold", url, api_key ? { "x-api-key": api_key } : {});
    this.#loras = loras;
  }

  async describe(signal: AbortSignal): Promise<Description> {
    const { label } = this.#server;
    const status = await this.#server.json("/api/status", Status, { signal });
    // mold cannot cancel, so a job taken now would wait behind a dropped one, or behind the owner's own.
    if (status.busy || status.queue_depth) throw new RuntimeDownError(`${label} is busy with other work.`);
    this.#models = servable(await this.#server.json("/api/models", Listing, { signal }));
    if (this.#models.size === 0) {
      const cure = "Download one, such as with `mold pull ltx-2.3-22b-distilled:fp8`.";
      throw new Error(`${label} has no model that the catalog lists. ${cure}`);
    }
    const capabilities = [...this.#models.values()].map((model) => capabilityOf(model, this.#loras));
    return { capabilities, gpu: status.gpu_info?.name };
  }

  async run(job: RenderJob, context: RenderContext): Promise<Render> {
    const model = this.#modelOf(job);
    const body = clipRequest(job, model, await inlineMedia(job, context.signal), this.#loras);
    const pace = { stages: 1, stepsPerStage: expectedSteps(job, model) };
    return this.#render(job, { path: "/api/generate/stream", body, ...pace }, context);
  }

  async runChain(job: RenderJob, clips: Clip[], context: RenderContext): Promise<Render | undefined> {
    const model = this.#modelOf(job);
    const stages = await planChain(this.#server, job, clips, model, context.signal);
    if (!stages) return undefined;
    const body = chainRequest(job, model, await inlineMedia(job, context.signal), stages);
    const pace = { stages: stages.length, stepsPerStage: expectedSteps(job, model) };
    return this.#render(job, { path: "/api/generate/chain/stream", body, ...pace }, context);
  }

  async runImage(job: ImageJob, context: RenderContext): Promise<Render> {
    const { input, plan, source } = job;
    const { name, default_steps: steps, default_guidance: guidance } = this.#modelOf(job);
    const start = source && {
      source_image: await readFile(source.path, "base64"),
      strength: source.strength,
    };
    const size = { width: plan.render_width, height: plan.render_height };
    const body = { model: name, ...input, ...size, steps, guidance, output_format: "png", ...start };
    const { bytes } = await generate(
      this.#server,
      { path: "/api/generate/stream", body, stages: 1, stepsPerStage: steps },
      context,
    );
    const path = join(job.folder, "render.png");
    await writeFile(path, bytes);
    return { path };
  }

  #modelOf(job: RenderJob | ImageJob): MoldModel {
    const model = this.#models.get(job.model);
    if (!model) throw runtimeFailure(`${this.#server.label} no longer has ${job.model}.`);
    return model;
  }

  async #render({ folder }: RenderJob, generation: Generation, context: RenderContext): Promise<Render> {
    const { bytes, steps } = await generate(this.#server, generation, context);
    // Given inputs that it cannot combine, mold draws a pattern and calls it a success. Only the steps tell.
    if (steps === 0) {
      throw runtimeFailure("mold ran no denoising step, so its video is a placeholder. Update mold.");
    }
    const path = join(folder, "render.mp4");
    await writeFile(path, bytes);
    return { path };
  }
}

export const moldRuntime = defineRuntime({
  options: MoldOptions,
  create: (options) => new MoldRuntime(options),
  usualUrls: ["http://127.0.0.1:7680"],
});
