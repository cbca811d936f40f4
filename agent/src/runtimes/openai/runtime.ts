import { join } from "node:path";
import {
  type Description,
  defineRuntime,
  type Render,
  type RenderContext,
  type RenderJob,
  type Runtime,
  type RuntimeContext,
} from "../../runtime.ts";
import { bearer, begun, Server } from "../server.ts";
import { creationOf } from "./request.ts";
import { findServed, OpenaiOptions, type Served } from "./served.ts";
import { awaitVideo, createVideo, deleteVideo } from "./video.ts";

class OpenaiRuntime implements Runtime {
  readonly #server: Server;
  readonly #options: OpenaiOptions;
  readonly #log: RuntimeContext["log"];
  #served: Served | undefined;

  constructor(options: OpenaiOptions, log: RuntimeContext["log"]) {
    this.#server = new Server("The video server", options.url, bearer(options.api_key));
    this.#options = options;
    this.#log = log;
  }

  async describe(signal: AbortSignal): Promise<Description> {
    this.#served = await findServed(this.#server, this.#options, signal);
    const { model } = this.#served;
    return { capabilities: [{ model, modes: ["text_to_video", "image_to_video"], warm: true }] };
  }

  async run(job: RenderJob, context: RenderContext): Promise<Render> {
    const server = this.#server;
    const { signal } = context;
    // A server that restarts may come back with other weights.
    if (this.#served?.model !== job.model) throw new Error(`${server.label} no longer serves ${job.model}.`);
    const video = await createVideo(server, await creationOf(job, this.#served, this.#options.two_stage));
    const path = join(job.folder, "render.mp4");
    try {
      await begun(signal, async () => {
        await awaitVideo(server, video, context);
        // Never the video's own `url`, which may name any host.
        await server.download(`${video}/content`, path, signal);
      });
      return { path };
    } finally {
      if (!(await deleteVideo(server, video))) this.#log(`${server.label} did not delete ${video}.`);
    }
  }
}

export const openaiRuntime = defineRuntime({
  options: OpenaiOptions,
  create: (options, { log }) => new OpenaiRuntime(options, log),
  usualUrls: ["http://127.0.0.1:8000", "http://127.0.0.1:30000"],
});
