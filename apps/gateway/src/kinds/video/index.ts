import { inferVideoMode, longestClipFrames, measureClipDemand } from "@capstan/catalog";
import { parseInput, VideoInput, type VideoWork } from "@capstan/protocol";
import { STEPS } from "../../jobs/order.ts";
import { type ModuleFor, requireSingleOutput } from "../kind.ts";
import { findMediaFields, withoutMedia } from "../picture-inputs.ts";
import { verifyVideo } from "./verify.ts";

const clipCount = ({ plan }: VideoWork): number => plan.clips?.length ?? 1;

export const videoKind: ModuleFor<"video"> = {
  parse(model, request, { randomSeed }) {
    requireSingleOutput("video", request, "Send one request for each video.");
    const input = parseInput(VideoInput, request.input, "input");
    // This throws for fields that fit none of the model's modes.
    inferVideoMode(model, input);
    return { kind: "video", input, facts: { randomSeed } };
  },

  // The negative prompt is left out, because naming what one does not want breaks no rule.
  prompts: ({ input }) => [input, ...(input.segments ?? [])].map(({ prompt }) => prompt ?? ""),
  mediaFields: ({ input }) => findMediaFields(input),
  oversizedInput: () => undefined,
  withStoredInputs: (spec, { facts }) => ({
    ...spec,
    input: withoutMedia(spec.input),
    facts: { ...spec.facts, ...facts },
  }),

  amounts: ({ input }) => ({ video_seconds: Math.round(input.duration * STEPS.video_seconds) }),
  demands: (work, allowCuts) => ({
    pixels: work.plan.width * work.plan.height,
    side: Math.max(work.plan.width, work.plan.height),
    frames: longestClipFrames(work.plan),
    clips: clipCount(work),
    clipDemand: measureClipDemand(work, allowCuts),
    loras: (work.input.loras ?? []).map(({ name }) => name).sort(),
  }),
  clipCount,
  withClips: (work, clips) => ({ ...work, plan: { ...work.plan, clips } }),

  streamPlan: () => undefined,
  outputCount: () => 1,
  verify: verifyVideo,
  pictureRequest: ({ mode, input }) => ({
    prompt: [input, ...(input.segments ?? [])].map(({ prompt }) => prompt).join(" "),
    seed: input.seed,
    mayCopyInput: mode === "extend" || mode === "video_to_video" || mode === "retake",
  }),

  presentInput({ input }, references) {
    const { image, last_frame, source_video, source_audio } = references;
    const keyframes = input.keyframes?.map((keyframe, index) => ({
      ...keyframe,
      image: references[`keyframe_${index}`],
    }));
    return { ...input, image, last_frame, keyframes, source_video, source_audio };
  },
  presentMedia: ({ plan: { width, height, frames, fps } }) => ({
    type: "video",
    format: "mp4",
    width,
    height,
    duration_seconds: Number((frames / fps).toFixed(2)),
  }),
  outputWarnings: ({ input }, { hasAudio }) =>
    input.audio && !hasAudio ? ["The provider delivered this video without sound."] : [],
  outputFacts: ({ plan: { width, height, frames, fps } }, { hasAudio = false }) => ({
    type: "video",
    width,
    height,
    fps,
    durationSeconds: frames / fps,
    hasAudio,
  }),
  hasLargeText: () => false,
  redact: (work) => ({
    ...work,
    input: { ...work.input, prompt: "", negative_prompt: undefined, segments: undefined, loras: undefined },
  }),

  replicate: {
    mayNameFile: (name) => !name.endsWith("prompt"),
    toFields: (input) => input,
    isStreamed: () => false,
    // The AI SDK requires a video to be one URL, and not a list.
    toOutput: (urls) => urls[0] ?? null,
    outputSchema: { type: "string", format: "uri" },
  },
};
