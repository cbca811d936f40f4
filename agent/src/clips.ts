import { mkdtemp } from "node:fs/promises";
import { join, resolve } from "node:path";
import { frameTokens, GRID_FRAMES, maxClipFrames, OVERLAP_FRAMES } from "@capstan/catalog";
import { MAX_SEED } from "@capstan/protocol";
import { BT709_TAGS, scaleFrom, toBt709 } from "./colour/filters.ts";
import { ffmpeg, NEAR_LOSSLESS } from "./ffmpeg.ts";
import type { Order, Prepared } from "./inputs/prepare.ts";
import { soundOf } from "./inputs/recording.ts";
import { probeRender } from "./probe.ts";
import type { Capability, Clip, Render, RenderContext, RenderJob, Runtime } from "./runtime.ts";
import { type Patience, supervise } from "./supervise.ts";

/** Part of the final video. Its first `overlap` frames repeat the end of the piece before. */
export interface Piece extends Render {
  frames: number;
  overlap: number;
  /** Whether it is the buyer's own source, which is not the runtime's to answer for. */
  isSource?: boolean;
}

export interface Studio {
  runtime: Runtime;
  capability: Capability;
  patience: Patience;
  folder: string;
}

type Start = Pick<RenderJob, "mode"> & Prepared;

/** Maps a step's own progress, from 0 to 1, onto its share of the whole. */
export const within = ({ signal, onProgress }: RenderContext, from: number, to: number): RenderContext => ({
  signal,
  onProgress: ({ fraction, stage }) =>
    onProgress({ fraction: from + Math.min(1, fraction) * (to - from), stage }),
});

/** Built field by field, so that a runtime gets nothing that this agent does not know of. */
async function renderJobOf(
  { id, model, input, plan }: Order,
  start: Start,
  clip: Clip,
  seed: number,
  folder: string,
): Promise<RenderJob> {
  const { negative_prompt, steps, guidance, audio, loras, retake } = input;
  const { width, height, fps, render_width, render_height } = plan;
  return {
    id,
    model,
    ...start,
    input: { prompt: clip.prompt, negative_prompt, seed, steps, guidance, audio, loras, retake },
    plan: { width, height, frames: clip.frames, fps, render_width, render_height },
    folder: await mkdtemp(join(folder, "render-")),
  };
}

/** How the next clip starts: from the last one's tail where the runtime can extend, and else from its last frame. */
async function continuation(
  last: Piece,
  next: Clip,
  { plan }: Order,
  studio: Studio,
  signal: AbortSignal,
): Promise<Start> {
  const { capability } = studio;
  const folder = await mkdtemp(join(studio.folder, "tail-"));
  const found = await probeRender(last.path, { ...plan, frames: last.frames });
  const tail = (frames: number) =>
    `[0:v:0]trim=start_frame=${last.frames - frames}:end_frame=${last.frames},setpts=N/${plan.fps}/TB,` +
    // A runtime may have rendered more than was asked, or only the part that is delivered.
    `crop=${Math.min(found.width, plan.render_width)}:${Math.min(found.height, plan.render_height)}`;
  const size = `${plan.render_width}:${plan.render_height}`;
  const cut = (filters: string, ...output: string[]) =>
    ffmpeg(["-i", `file:${last.path}`, "-filter_complex", filters, ...output], { folder, signal });

  if (!capability.modes.includes("extend")) {
    // ffmpeg's usual writer of images does not notice a full disk.
    const png = ["-an", "-frames:v", "1", "-c:v", "png", "-f", "image2pipe", "tail.png"];
    await cut(`${tail(1)},${scaleFrom(found.encoding, size)},format=rgb24`, ...png);
    return { mode: "image_to_video", images: [{ path: join(folder, "tail.png"), frame: 0, strength: 1 }] };
  }
  const bounds = { maxFrames: capability.max_frames, maxLatentTokens: capability.max_latent_tokens };
  const room = Math.min(OVERLAP_FRAMES, last.frames, maxClipFrames(bounds, frameTokens(plan)) - next.frames);
  // A clip needs one frame to continue from, even if the gateway only estimated its size and left no room.
  const frames = Math.floor(Math.max(0, room - 1) / GRID_FRAMES) * GRID_FRAMES + 1;
  const sound = `${soundOf(found.hasSound, last.frames / plan.fps)},atrim=start=${(last.frames - frames) / plan.fps},asetpts=PTS-STARTPTS`;
  const picture = `${tail(frames)},${toBt709(found.encoding, size)}`;
  await cut(`${picture};${sound}`, "-r", String(plan.fps), ...NEAR_LOSSLESS, ...BT709_TAGS, "tail.mp4");
  return { mode: "extend", images: [], sourceVideo: { path: join(folder, "tail.mp4"), frames } };
}

/** Has the runtime render a job: in one go, as a chain of its own, or clip by clip. */
export async function renderPieces(
  order: Order,
  prepared: Prepared,
  studio: Studio,
  context: RenderContext,
): Promise<Piece[]> {
  const { runtime, patience, folder } = studio;
  const { mode, input, plan } = order;
  const clips = (plan.clips ?? [{ segment: 0, frames: plan.frames }]).map(({ segment, frames }) => ({
    prompt: input.segments?.[segment]?.prompt ?? input.prompt,
    frames,
  }));
  const pieces: Piece[] =
    mode === "extend" && prepared.sourceVideo
      ? [{ ...prepared.sourceVideo, overlap: 0, isSource: true }]
      : [];

  if (runtime.runChain && clips.length > 1 && pieces.length === 0) {
    const job = await renderJobOf(
      order,
      { mode, ...prepared },
      { prompt: input.prompt, frames: plan.frames },
      input.seed,
      folder,
    );
    const chain = await supervise(
      runtime,
      async (inner) => runtime.runChain?.(job, clips, inner),
      context,
      patience,
    );
    if (chain) return [{ ...chain, path: resolve(job.folder, chain.path), frames: plan.frames, overlap: 0 }];
  }

  const newFrames = plan.frames - (plan.source_frames ?? 0);
  let doneFrames = 0;
  for (const [index, clip] of clips.entries()) {
    const last = pieces.at(-1);
    const start = last
      ? await continuation(last, clip, order, studio, context.signal)
      : { mode, ...prepared };
    const overlap = last ? (start.sourceVideo?.frames ?? 1) : 0;
    const frames = overlap + clip.frames;
    // The same noise in every clip would repeat the same motion.
    const job = await renderJobOf(
      order,
      start,
      { ...clip, frames },
      (input.seed + index) % (MAX_SEED + 1),
      folder,
    );
    const share = within(context, doneFrames / newFrames, (doneFrames + clip.frames) / newFrames);
    const render = await supervise(runtime, (inner) => runtime.run(job, inner), share, patience);
    pieces.push({ ...render, path: resolve(job.folder, render.path), frames, overlap });
    doneFrames += clip.frames;
  }
  return pieces;
}
