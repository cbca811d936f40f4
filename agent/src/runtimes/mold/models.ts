import {
  FLUX_SCHNELL_MODEL,
  findModel,
  type ImageSpec,
  TWO_STAGE_GRID_PIXELS,
  type VideoSpec,
} from "@capstan/catalog";
import type { Mode } from "@capstan/protocol";
import { z } from "zod";
import type { Capability } from "../../runtime.ts";
import type { MoldOptions } from "./options.ts";

const MAX_RENDER_PIXELS = 1_800_000;
const MAX_FRAMES = 257;

/** By mold's name for a model, without the tag that gives its precision. */
const CATALOG_IDS = new Map([
  ["ltx-2.3-22b-distilled", "lightricks/ltx-2.3-distilled"],
  ["ltx-2.3-22b-dev", "lightricks/ltx-2.3"],
  ["ltx-2-19b-distilled", "lightricks/ltx-2-distilled"],
  ["ltx-2-19b-dev", "lightricks/ltx-2"],
  ["ltx-video-0.9.8-2b-distilled", "lightricks/ltx-video-0.9.8-2b-distilled"],
  ["ltx-video-0.9.8-13b-distilled", "lightricks/ltx-video-0.9.8-13b-distilled"],
  ["ltx-video-0.9.8-13b-dev", "lightricks/ltx-video-0.9.8-13b"],
  ["flux-schnell", FLUX_SCHNELL_MODEL],
]);

export const Listing = z.array(
  z.object({
    name: z.string(),
    family: z.string(),
    downloaded: z.boolean(),
    is_loaded: z.boolean(),
    default_steps: z.number(),
    default_guidance: z.number(),
  }),
);

export type MoldModel = z.output<typeof Listing>[number] & { spec: VideoSpec | ImageSpec };

/** The downloaded models that the catalog knows, by catalog id. Of two precisions, the loaded one wins. */
export function servable(listing: z.output<typeof Listing>): Map<string, MoldModel> {
  const models = new Map<string, MoldModel>();
  for (const model of listing) {
    const id = CATALOG_IDS.get(model.name.replace(/:.*/, ""));
    if (id && model.downloaded && (model.is_loaded || !models.has(id)))
      models.set(id, { ...model, spec: findModel(id) });
  }
  return models;
}

export const isLtx2 = ({ family }: MoldModel): boolean => family === "ltx2";
export const isDistilled = ({ spec }: MoldModel): boolean =>
  spec.kind === "video" && spec.recipe.name === "distilled";

/** The largest delivered area that stays within mold's bound on the grid, whatever its shape. */
function maxDeliveredPixels(spec: MoldModel["spec"]): number {
  const { size } = spec;
  // A video's sides are even.
  const [grid, step] = spec.kind === "video" ? [TWO_STAGE_GRID_PIXELS, 2] : [spec.gridPixels, 1];
  const shortest = (side: number) => side - grid + step;
  let smallestRefused = Infinity;
  for (let width = grid; width <= size.maxSide; width += grid) {
    const height = (Math.floor(MAX_RENDER_PIXELS / width / grid) + 1) * grid;
    if (height <= size.maxSide)
      smallestRefused = Math.min(smallestRefused, shortest(width) * shortest(height));
  }
  return Math.min(smallestRefused - 1, size.maxPixels);
}

function modesOf(model: MoldModel, hasLoras: boolean): Mode[] {
  if (model.spec.kind === "image") return [...model.spec.modes];
  // mold accepts an image for LTX-Video, and then ignores it.
  if (!isLtx2(model)) return ["text_to_video"];
  const modes: Mode[] = ["text_to_video", "image_to_video", "keyframes"];
  // Its audio pipeline is guided, and its retake and IC-LoRA pipelines use the distilled schedule.
  if (!isDistilled(model)) return [...modes, "audio_to_video"];
  return hasLoras ? [...modes, "retake", "video_to_video"] : [...modes, "retake"];
}

export function capabilityOf(model: MoldModel, table: MoldOptions["loras"]): Capability {
  const loras = Object.entries(table)
    .filter(([, { models }]) => isLtx2(model) && (models?.includes(model.spec.id) ?? true))
    .map(([name]) => name);
  return {
    model: model.spec.id,
    modes: modesOf(model, loras.length > 0),
    warm: model.is_loaded,
    max_pixels: maxDeliveredPixels(model.spec),
    max_frames: MAX_FRAMES,
    loras,
    // In any other mode, mold 0.9 answers a LoRA with a placeholder pattern.
    ...(loras.length > 0 && { lora_modes: ["video_to_video"] }),
  };
}
