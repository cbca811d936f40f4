import { randomUUID } from "node:crypto";
import { join, resolve } from "node:path";
import { findModel, type ImageSpec, type VideoSpec } from "@capstan/catalog";
import { ImageMode } from "@capstan/protocol";
import { z } from "zod";
import { messageOf } from "../../events.ts";
import { OptionError } from "../../failure.ts";
import {
  type Description,
  defineRuntime,
  type ImageJob,
  type Keyframe,
  type Render,
  type RenderContext,
  type RenderJob,
  type Runtime,
} from "../../runtime.ts";
import { serverOptions } from "../server.ts";
import { Api, SUBFOLDER } from "./api.ts";
import { boundedCapabilities } from "./bounds.ts";
import { builtInFinder } from "./built-in.ts";
import type { Repertoire, Shot } from "./graph.ts";
import { InputsOption } from "./inputs-map.ts";
import { Prompts } from "./prompts.ts";
import { rehearse } from "./rehearsal.ts";
import { loadWorkflow } from "./workflow.ts";

/** Gives the same object for as long as nothing has changed. */
type FindRepertoire = (signal: AbortSignal) => Repertoire | Promise<Repertoire>;

type Task = Shot & Pick<RenderJob, "folder">;

/** ComfyUI's text encoders read "embedding:NAME" as a file to load. */
const defused = (text: string): string => text.replaceAll("embedding:", "embedding :");

class ComfyuiRuntime implements Runtime {
  readonly #api: Api;
  readonly #prompts: Prompts;
  readonly #find: FindRepertoire;
  /** Dropped after any failure, since the server may have come back with other nodes. */
  #rehearsed: Repertoire | undefined;

  constructor(api: Api, find: FindRepertoire) {
    this.#api = api;
    this.#prompts = new Prompts(api);
    this.#find = find;
  }

  async describe(signal: AbortSignal): Promise<Description> {
    try {
      const { gpu, ...memory } = await this.#api.machine(signal);
      const repertoire = await this.#find(signal);
      await this.#prompts.ensureIdle(signal);
      if (repertoire !== this.#rehearsed) await rehearse(repertoire, this.#api, signal);
      this.#rehearsed = repertoire;
      return { capabilities: boundedCapabilities(repertoire, memory), gpu };
    } catch (error) {
      this.#rehearsed = undefined;
      throw error;
    }
  }

  runImage({ input, plan, source, ...job }: ImageJob, context: RenderContext): Promise<Render> {
    const images = source ? [{ ...source, frame: 0 }] : [];
    return this.run(
      { ...job, input: { ...input, audio: false }, plan: { ...plan, frames: 1, fps: 1 }, images },
      context,
    );
  }

  async run(job: Task, context: RenderContext): Promise<Render> {
    try {
      return await this.#render(job, this.#rehearsed ?? (await this.#find(context.signal)), context);
    } catch (error) {
      this.#rehearsed = undefined;
      throw error;
    }
  }

  async #render(job: Task, repertoire: Repertoire, context: RenderContext): Promise<Render> {
    const name = randomUUID();
    const images: Keyframe[] = [];
    for (const [index, image] of job.images.entries()) {
      images.push({
        ...image,
        path: await this.#api.upload(image.path, `${name}-${index}.png`, context.signal),
      });
    }
    const { prompt, negative_prompt: negative } = job.input;
    const input = { ...job.input, prompt: defused(prompt), negative_prompt: negative && defused(negative) };
    const graph = repertoire.graphOf({ ...job, input, images });
    // A new name also keeps ComfyUI from answering a repeated job out of its cache, with no file.
    for (const { inputs } of Object.values(graph)) {
      if ("filename_prefix" in inputs) inputs.filename_prefix = `${SUBFOLDER}/${name}`;
    }
    const kind = ImageMode.safeParse(job.mode).success ? "image" : "video";
    const path = join(job.folder, kind === "video" ? "render.mp4" : "render.png");
    await this.#prompts.run(graph, kind, path, context);
    return { path };
  }
}

function modelOption(id: string): VideoSpec | ImageSpec {
  try {
    return findModel(id);
  } catch (error) {
    throw new OptionError(["model"], messageOf(error));
  }
}

export const comfyuiRuntime = defineRuntime({
  options: z.strictObject({
    ...serverOptions,
    model: z.string().optional(),
    workflow: z.string().min(1).optional(),
    inputs: InputsOption.optional(),
  }),
  async create({ url, api_key, model: id, workflow, inputs }, { baseFolder, log }) {
    const api = new Api(url, api_key);
    const model = id === undefined ? undefined : modelOption(id);
    if (workflow === undefined) {
      if (inputs) throw new OptionError(["inputs"], "Set `workflow` to the file that these inputs are in.");
      return new ComfyuiRuntime(api, builtInFinder(api, model?.id, log));
    }
    if (!model) {
      const cure = 'such as model = "lightricks/ltx-2.3-distilled"';
      throw new OptionError(["workflow"], `Set \`model\` to the model that this workflow runs, ${cure}.`);
    }
    const repertoire = await loadWorkflow(resolve(baseFolder, workflow), inputs ?? {}, model);
    return new ComfyuiRuntime(api, () => repertoire);
  },
  usualUrls: ["http://127.0.0.1:8188"],
});
