// The video fields of other services that are more than a new name for one of ours.
import type { ModelAlias, VideoSpec } from "@capstan/catalog";
import { LIMITS, spelledNumber, VideoInput, VideoMode } from "@capstan/protocol";
import { z } from "zod";
import type { Fields } from "../platform/fields.ts";
import type { Draft } from "./draft.ts";
import { applyDefaults } from "./picture.ts";

const Seconds = spelledNumber(z.number().min(0).max(LIMITS.durationSeconds), ["s"]);
const Frames = spelledNumber(z.int().min(2));
const Strength = spelledNumber(z.number().min(0).max(1));

/** Replicate's forms send these values with every task. */
const IDLE_RETAKE = { retake_start_time: 0, retake_duration: 2, retake_end_time: undefined };

/** The fields that a stated mode needs, each with the name that fal's users know it by. */
const NEEDED_BY_MODE: Partial<Record<VideoMode, Record<string, string>>> = {
  image_to_video: { image: "image_url" },
  audio_to_video: { source_audio: "audio_url" },
  extend: { source_video: "video_url" },
  retake: { source_video: "video_url" },
  video_to_video: { source_video: "video_url", loras: "loras" },
};

const isEmptyList = (value: unknown): boolean => Array.isArray(value) && value.length === 0;

/** Returns the mode that `task` or the model's name states, after checking that the request has its media. */
function takeStatedMode(draft: Draft, alias: ModelAlias | undefined): VideoMode | undefined {
  const stated = draft.take("task", z.unknown());
  const task = VideoMode.safeParse(stated).data;
  if (stated !== undefined && !task)
    draft.decline(
      "task",
      "is not supported with this value",
      `The tasks are ${VideoMode.options.join(", ")}.`,
    );
  if (task && alias?.mode && task !== alias.mode)
    throw draft.refusal("task", `must be ${alias.mode}, which the model's name asks for.`);
  const mode = task ?? alias?.mode;
  const isGiven = (field: string) => draft.has(field) && !isEmptyList(draft.values.get(field));
  for (const [field, falName] of Object.entries((mode && NEEDED_BY_MODE[mode]) ?? {})) {
    if (!isGiven(field)) throw draft.refusal(draft.prefix ? field : falName, `is required for ${mode}.`);
  }
  if (mode === "extend" && isGiven("loras"))
    throw draft.refusal(
      "loras",
      "cannot be used to extend a video. With a source video it asks for video_to_video.",
    );
  return mode;
}

function convertRetake(draft: Draft, mode: VideoMode | undefined, defaultSeconds: number | undefined): void {
  const given = Object.entries(IDLE_RETAKE).filter(([field]) => draft.has(field));
  const isRetake = mode ? mode === "retake" : given.length > 0 && draft.has("source_video");
  if (!isRetake) {
    for (const [field, idle] of given) {
      if (draft.take(field, Seconds.catch(Number.NaN)) !== idle)
        draft.decline(
          draft.nameOf(field),
          "applies only to a retake",
          "A retake needs a source video, and no other task.",
        );
    }
    return;
  }
  if (given.length === 0 && draft.has("retake")) return;

  const start = draft.take("retake_start_time", Seconds) ?? 0;
  const [length, statedEnd] = [
    draft.take("retake_duration", Seconds),
    draft.take("retake_end_time", Seconds),
  ];
  const endAfter = (seconds: number | undefined) =>
    seconds === undefined ? undefined : Number((start + seconds).toFixed(6));
  if (length !== undefined && statedEnd !== undefined && endAfter(length) !== statedEnd)
    throw draft.conflict("retake_duration", "retake_end_time");
  // In a retake, fal and the LTX API use `duration` for the length of the part to redo.
  const end = statedEnd ?? endAfter(length ?? draft.take("duration", Seconds) ?? defaultSeconds);
  if (end === undefined) throw draft.refusal("retake_duration", "is required for a retake.");
  draft.set("retake", { start, end }, draft.nameOf(given[0]?.[0] ?? "retake"));
  draft.sentAs.set("retake.start", draft.nameOf("retake_start_time"));
}

/** A clip of N frames lasts N - 1 frame intervals, which is how the planner counts. */
function convertFrames(draft: Draft, model: VideoSpec): void {
  const frames = draft.take("num_frames", Frames);
  if (frames === undefined) return;
  const name = draft.nameOf("num_frames");
  const wantedFps = draft.read("fps", VideoInput.shape.fps) ?? model.fps.default;
  const fps = Math.min(model.fps.max, Math.max(model.fps.min, Math.round(wantedFps)));
  if (draft.has("source_video") && !draft.has("fps"))
    draft.warn(
      `\`${name}\` is counted at ${fps} fps, which may not be the source's rate. Send \`fps\` to be exact.`,
    );
  const stated = draft.read("duration", VideoInput.shape.duration);
  if (stated !== undefined && Math.abs(stated * fps - frames) > 1.001) throw draft.conflict(name, "duration");
  if ((frames - 1) / fps > LIMITS.durationSeconds)
    throw draft.refusal(name, `must be at most ${LIMITS.durationSeconds * fps + 1} at ${fps} fps.`);
  if (stated === undefined) draft.set("duration", Math.floor(((frames - 1) * 1000) / fps) / 1000, name);
}

/** A first image that is followed only loosely is a keyframe at frame 0. */
function convertImageStrength(draft: Draft, model: VideoSpec): void {
  const strength = draft.take("image_strength", Strength);
  if (strength === undefined || !draft.has("image")) return;
  const others = ["keyframes", "segments", "source_video", "source_audio"];
  if (!model.modes.includes("keyframes") || others.some(draft.has)) {
    const advice = "It needs a model with keyframes, and no other media than a first and a last image.";
    draft.decline("image_strength", "can only be 1 here", advice);
    return;
  }
  draft.sentAs.set("keyframes.0.image", draft.nameOf("image"));
  draft.set("keyframes", [{ image: draft.take("image", z.unknown()), frame: 0, strength }], "image_strength");
}

/** fal calls a LoRA's name its `path`. Validation still refuses a URL there. */
function renameLoraPaths(draft: Draft): void {
  const loras = draft.values.get("loras");
  if (!Array.isArray(loras) || loras.length > LIMITS.loras) return;
  const renamed = loras.map((lora: unknown, index) => {
    const { path, ...rest }: Fields = typeof lora === "object" ? { ...lora } : {};
    if (path === undefined || "name" in rest) return lora;
    draft.sentAs.set(`loras.${index}.name`, `loras.${index}.path`);
    return { name: path, ...rest };
  });
  draft.values.set("loras", renamed);
}

export function convertVideoFields(
  draft: Draft,
  model: VideoSpec,
  alias: ModelAlias | undefined,
  routeDefaults: ModelAlias["defaults"],
): void {
  const { retake_duration: retakeSeconds, ...defaults } = alias?.defaults ?? routeDefaults;
  const mode = takeStatedMode(draft, alias);
  convertRetake(draft, mode, retakeSeconds === undefined ? undefined : Number(retakeSeconds));
  // The other services make a video as long as the sound that it is for.
  if (alias && draft.has("source_audio")) delete defaults.duration;
  applyDefaults(draft, defaults);
  convertFrames(draft, model);
  convertImageStrength(draft, model);
  renameLoraPaths(draft);
}
