import { renderPieces, type Studio, within } from "./clips.ts";
import { RenderError } from "./failure.ts";
import { type Finished, finish } from "./finish.ts";
import { type Order, prepareInputs, type RawFiles } from "./inputs/prepare.ts";
import type { RenderContext } from "./runtime.ts";

/** Where rendering ends in the one progress figure. */
const RENDERED = 0.93;

/**
 * From a job and its files to the finished video, with no gateway involved.
 * `onRendered` is called as soon as the runtime is free for another job, and finishing waits for it.
 */
export async function produce(
  order: Order,
  files: RawFiles,
  studio: Studio,
  context: RenderContext & { onRendered?(): Promise<void> },
): Promise<Finished> {
  const { folder, capability } = studio;
  // The gateway matches on this too. Checking here means that no runtime ever looks up a name it did not list.
  if (order.input.loras?.some(({ name }) => !capability.loras?.includes(name))) {
    throw new RenderError("provider", "The provider does not have this LoRA.");
  }
  const prepared = await prepareInputs(order, files, folder, context.signal);
  const pieces = await renderPieces(order, prepared, studio, within(context, 0, RENDERED));
  await context.onRendered?.();
  return finish(pieces, order, folder, within(context, RENDERED, 1));
}
