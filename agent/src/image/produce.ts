import { mkdtemp } from "node:fs/promises";
import { join, resolve } from "node:path";
import { type ImageWork, MAX_SEED } from "@capstan/protocol";
import { type Studio, within } from "../clips.ts";
import { runtimeFailure } from "../failure.ts";
import { prepareImage } from "../inputs/image.ts";
import type { RawFiles } from "../inputs/prepare.ts";
import type { ImageJob, RenderContext } from "../runtime.ts";
import { supervise } from "../supervise.ts";
import { type FinishedImage, finishImage } from "./finish.ts";

/** Where rendering ends in the one progress figure. */
const RENDERED = 0.9;

export type ImageOrder = ImageWork & { id: string; model: string };

/**
 * From a job and its files to the finished images, with no gateway involved. A runtime makes one image at a
 * time, in any format, so the count, the exact size and the encoding work alike on all of them.
 */
export async function produceImages(
  order: ImageOrder,
  files: RawFiles,
  { runtime, patience, folder }: Studio,
  context: RenderContext & { onRendered?(): void },
): Promise<FinishedImage[]> {
  const { id, model, mode, input } = order;
  const { count, ...plan } = order.plan;
  const runImage = runtime.runImage?.bind(runtime);
  if (!runImage) throw runtimeFailure("This runtime makes no images.");
  const source =
    files.image === undefined
      ? undefined
      : { path: join(folder, "source.png"), strength: input.strength ?? 1 };
  if (files.image && source) await prepareImage(files.image, source.path, plan, "image");

  const renders: { path: string; folder: string }[] = [];
  for (let index = 0; index < count; index++) {
    const seed = (input.seed + index) % (MAX_SEED + 1);
    const own = await mkdtemp(join(folder, "render-"));
    const job: ImageJob = {
      id,
      model,
      mode,
      input: { prompt: input.prompt, seed },
      plan,
      source,
      folder: own,
    };
    const share = within(context, (RENDERED * index) / count, (RENDERED * (index + 1)) / count);
    const { path } = await supervise(runtime, (inner) => runImage(job, inner), share, patience);
    renders.push({ path: resolve(own, path), folder: own });
  }
  context.onRendered?.();
  context.onProgress({ fraction: RENDERED, stage: "finishing" });

  const finished: FinishedImage[] = [];
  for (const render of renders) {
    context.signal.throwIfAborted();
    finished.push(await finishImage(render.path, order, render.folder));
  }
  return finished;
}
