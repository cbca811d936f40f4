import {
  CapstanError,
  type Mode,
  type RenderPlan,
  type ResolvedVideoInput,
  type VideoInput,
} from "@capstan/protocol";
import { quantityOf } from "./price.ts";
import { formatSize, nearestSize, requestedSize, type Size } from "./size.ts";
import type { ModelSpec, Range } from "./spec.ts";

export interface PlannedVideo {
  mode: Mode;
  /** Without its media, which the gateway keeps as files. */
  input: Omit<ResolvedVideoInput, "image">;
  plan: RenderPlan;
  /** In the model's unit, to six decimals. */
  quantity: number;
  warnings: string[];
}

export interface PlanFacts {
  /** Used when the input names no seed. */
  randomSeed: number;
  /** The input image's size as it is displayed, after any EXIF rotation. */
  image?: Size;
}

// The epsilon keeps a product such as 0.32 * 25 from spilling into the next multiple.
const roundUp = (value: number, multiple: number): number => Math.ceil(value / multiple - 1e-9) * multiple;

/** Turns a request into the smallest shape on the model's grid that covers it. */
export function planVideo(model: ModelSpec, input: VideoInput, facts: PlanFacts): PlannedVideo {
  const mode: Mode = input.image === undefined ? "text_to_video" : "image_to_video";
  if (!model.modes.includes(mode)) {
    const message = `${model.id} cannot do ${mode}. Its modes are: ${model.modes.join(", ")}.`;
    throw new CapstanError("invalid_input", message, { param: "input" });
  }

  const warnings: string[] = [];
  const settle = <Value>(field: string, wanted: Value, used: Value): Value => {
    if (wanted !== used) warnings.push(`${field} ${wanted} is not possible on this model; ${used} is used.`);
    return used;
  };
  const within = (field: string, wanted: number | undefined, range: Range, round = (n: number) => n) =>
    wanted === undefined
      ? range.default
      : settle(field, wanted, Math.min(range.max, Math.max(range.min, round(wanted))));

  const wantedSize = requestedSize(input, facts.image);
  const size = nearestSize(wantedSize, model.size);
  const resolved: PlannedVideo["input"] = {
    prompt: input.prompt,
    duration: within("duration", input.duration, model.duration),
    fps: within("fps", input.fps, model.fps, Math.round),
    size: settle("size", formatSize(wantedSize), formatSize(size)),
    seed: input.seed ?? facts.randomSeed,
    audio: settle("audio", input.audio ?? model.audio, model.audio && input.audio !== false),
  };

  if (model.recipe.name === "guided") {
    resolved.steps = within("steps", input.steps, model.recipe.steps);
    resolved.guidance = within("guidance", input.guidance, model.recipe.guidance);
    if (input.negative_prompt !== undefined) resolved.negative_prompt = input.negative_prompt;
  } else {
    for (const field of ["negative_prompt", "steps", "guidance"] as const) {
      if (input[field] !== undefined)
        warnings.push(`${field} is ignored: a distilled model has a fixed recipe.`);
    }
  }

  const wantedFrames = resolved.duration * resolved.fps;
  const frames = roundUp(wantedFrames, model.grid.frames) + 1;
  if (frames - 1 - wantedFrames > 1e-6) {
    warnings.push(
      `duration ${resolved.duration} is off this model's frame grid; the video lasts ` +
        `${(frames / resolved.fps).toFixed(2)} s, and only the duration asked for is charged.`,
    );
  }

  const plan: RenderPlan = {
    ...size,
    frames,
    fps: resolved.fps,
    render_width: roundUp(size.width, model.grid.pixels),
    render_height: roundUp(size.height, model.grid.pixels),
  };
  return { mode, input: resolved, plan, quantity: quantityOf(model, { ...resolved, ...size }), warnings };
}
