import { ImageInput, parseInput } from "@capstan/protocol";
import type { ModuleFor } from "../kind.ts";
import { findMediaFields, withoutMedia } from "../picture-inputs.ts";
import { verifyImage } from "./verify.ts";

export const imageKind: ModuleFor<"image"> = {
  parse: (_model, request, { randomSeed }) => ({
    kind: "image",
    input: parseInput(ImageInput, request.input, "input"),
    count: request.n,
    facts: { randomSeed },
  }),

  // The negative prompt is left out, because naming what one does not want breaks no rule.
  prompts: ({ input }) => [input.prompt],
  mediaFields: ({ input }) => findMediaFields(input),
  oversizedInput: () => undefined,
  withStoredInputs: (spec, { facts }) => ({
    ...spec,
    input: { ...spec.input, image: withoutMedia(spec.input).image },
    facts: { ...spec.facts, ...facts },
  }),

  amounts: ({ plan }) => ({ images: plan.count }),
  demands: ({ plan: { width, height } }) => ({
    pixels: width * height,
    side: Math.max(width, height),
    frames: 0,
    clips: 0,
    loras: [],
  }),
  clipCount: () => null,
  withClips: (work) => work,

  streamPlan: () => undefined,
  outputCount: ({ plan }) => plan.count,
  verify: verifyImage,
  pictureRequest: ({ mode, input }, index) => ({
    prompt: input.prompt,
    seed: input.seed + index,
    mayCopyInput: mode === "image_to_image",
  }),

  presentInput: ({ input }, { image }) => ({ ...input, image }),
  presentMedia: ({ input, plan: { width, height } }) => ({
    type: "image",
    format: input.output_format,
    width,
    height,
    duration_seconds: null,
  }),
  outputWarnings: () => [],
  outputFacts: ({ plan: { width, height } }) => ({ type: "image", width, height }),
  hasLargeText: () => false,
  redact: (work) => ({ ...work, input: { ...work.input, prompt: "" } }),

  replicate: {
    mayNameFile: (name) => !name.endsWith("prompt"),
    toFields: (input) => input,
    isStreamed: () => false,
    toOutput: (urls) => urls,
    outputSchema: { type: "array", items: { type: "string", format: "uri" } },
  },
};
