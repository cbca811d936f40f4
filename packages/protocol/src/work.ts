import { z } from "zod";
import { ImageJobInput, ImageMode, ImagePlan } from "./image.ts";
import { TextMode, TextPlan } from "./text.ts";
import { JobInput, RenderPlan, VideoMode } from "./video.ts";

export const Kind = z.enum(["video", "image", "text"]);
export type Kind = z.infer<typeof Kind>;

export const Mode = z.enum([...VideoMode.options, ...ImageMode.options, ...TextMode.options]);
export type Mode = z.infer<typeof Mode>;

export const VideoWork = z.object({
  kind: z.literal("video"),
  mode: VideoMode,
  input: JobInput,
  plan: RenderPlan,
});
export type VideoWork = z.infer<typeof VideoWork>;

export const ImageWork = z.object({
  kind: z.literal("image"),
  mode: ImageMode,
  input: ImageJobInput,
  plan: ImagePlan,
});
export type ImageWork = z.infer<typeof ImageWork>;

export const TextWork = z.object({
  kind: z.literal("text"),
  mode: TextMode,
  input: z
    .record(z.string(), z.unknown())
    .nullable()
    .describe("The body of an OpenAI request. Null when it is large, and is the file `request` instead."),
  plan: TextPlan,
});
export type TextWork = z.infer<typeof TextWork>;

/** What a provider is asked to make. */
export type Work = VideoWork | ImageWork | TextWork;
