import { GRID_FRAMES } from "@capstan/catalog";
import { z } from "zod";
import type { Clip, RenderJob } from "../../runtime.ts";
import { parseJson, readText, type Server } from "../server.ts";
import type { Media } from "./media.ts";
import { isDistilled, isLtx2, type MoldModel } from "./models.ts";
import { baseRequest } from "./request.ts";

/** What each stage repeats of the last. Being 8k+1, it leaves a whole number of grid cells that are new. */
const TAIL_FRAMES = 2 * GRID_FRAMES + 1;

const ChainLimits = z.object({
  frames_per_clip_cap: z.int().min(TAIL_FRAMES + GRID_FRAMES),
  max_stages: z.int(),
});

/** A stage's `frames` include those it repeats. Each clip becomes as few equal stages as fit `maxFrames`. */
function stagesOf(clips: Clip[], maxFrames: number): Clip[] {
  const maxCells = Math.floor((maxFrames - TAIL_FRAMES) / GRID_FRAMES);
  return clips.flatMap(({ prompt, frames }, index) => {
    // The very first stage repeats nothing, so it has room for a tail's worth more.
    const cells = (index === 0 ? frames - TAIL_FRAMES : frames) / GRID_FRAMES;
    const count = Math.max(1, Math.ceil(cells / maxCells));
    return Array.from({ length: count }, (_, stage) => ({
      prompt,
      frames: TAIL_FRAMES + Math.floor((cells + stage) / count) * GRID_FRAMES,
    }));
  });
}

/** The stages that make exactly these clips, or undefined if a chain cannot deliver the job. */
export async function planChain(
  server: Server,
  { input }: RenderJob,
  clips: Clip[],
  model: MoldModel,
  signal: AbortSignal,
): Promise<Clip[] | undefined> {
  if (input.audio || input.loras?.length || !isLtx2(model) || !isDistilled(model)) return undefined;
  const query = new URLSearchParams({ model: model.name });
  const response = await server.request(`/api/capabilities/chain-limits?${query}`, { signal });
  // A build without chains answers 404.
  const limits = parseJson(ChainLimits, await readText(response));
  if (!limits) return undefined;
  const stages = stagesOf(clips, limits.frames_per_clip_cap);
  const fits = stages.length <= limits.max_stages && stages.every(({ frames }) => frames > TAIL_FRAMES);
  return fits ? stages : undefined;
}

export function chainRequest(job: RenderJob, model: MoldModel, media: Media, stages: Clip[]) {
  return {
    ...baseRequest(job, model),
    motion_tail_frames: TAIL_FRAMES,
    stages: stages.map(({ prompt, frames }, index) => ({
      prompt,
      frames,
      transition: "smooth",
      source_image: index === 0 ? media.images[0]?.image : undefined,
    })),
  };
}
