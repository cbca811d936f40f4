import {
  findAlias,
  findVideoModel,
  isCommunityId,
  MODEL_ALIASES,
  MODELS,
  modelNamed,
  planVideo,
} from "@capstan/catalog";
import { GenerationRequest, parseInput, VideoInput } from "@capstan/protocol";
import { describe, expect, test } from "vitest";
import { kindModule } from "../kinds/index.ts";
import type { Fields } from "../platform/fields.ts";
import { type TranslateOptions, translateRequest } from "./translate.ts";

const LTX = "lightricks/ltx-2.3";
const [IMAGE, VIDEO, SOUND] = ["file_image", "file_video", "file_sound"];
const STRICT: TranslateOptions = { unhonoured: "refuse", serves: "media" };
const WARN: TranslateOptions = { unhonoured: "warn", serves: "media" };

const translate = (model: string, fields: Fields, options = STRICT) =>
  translateRequest(model, { prompt: "a kite", ...fields }, options);

function inputOf(model: string, fields: Fields): Fields {
  const { prompt: _, ...input } = translate(model, fields).request.input;
  return input;
}

function plan(model: string, fields: Fields) {
  const { request } = translate(model, fields);
  const input = parseInput(VideoInput, request.input);
  const source = { width: 640, height: 360, fps: 24, durationSeconds: 8 };
  const facts = {
    ...(input.source_video && { video: source }),
    ...(input.source_audio && { audio: source }),
  };
  return planVideo(findVideoModel(request.model), input, { randomSeed: 1, ...facts });
}

describe("models", () => {
  const MEDIA_BY_MODE: Record<string, Fields> = {
    image_to_video: { image_url: IMAGE },
    audio_to_video: { audio_url: SOUND },
    extend: { video_url: VIDEO },
    retake: { video_url: VIDEO },
    video_to_video: { video_url: VIDEO, loras: [{ path: "depth" }] },
  };

  test("every alias gives a valid request in the mode that it names", () => {
    for (const { name, model, mode } of MODEL_ALIASES) {
      const fields = MEDIA_BY_MODE[mode ?? ""] ?? {};
      const request = parseInput(GenerationRequest, translate(name, fields).request);
      const spec = modelNamed(model);
      expect(kindModule(spec).parse(spec, request, { stream: false, randomSeed: 1 }).kind).toBe(spec.kind);
      expect([name, request.model]).toEqual([name, model]);
      if (mode) expect([name, plan(name, fields).mode]).toEqual([name, mode]);
    }
  });

  test("no alias repeats a name, or hides a model of the catalog", () => {
    const names = [...MODEL_ALIASES.map(({ name }) => name), ...MODELS.map(({ id }) => id)];
    expect(new Set(names).size).toBe(names.length);
  });

  test("a name that a text model could have is an alias only where no text is served", () => {
    const shared = MODEL_ALIASES.filter(({ name }) => isCommunityId(name));
    expect(shared.map(({ name }) => name)).toEqual(
      expect.arrayContaining(["flux-schnell", "fal-ai/ltx-video"]),
    );
    for (const { name, model } of shared) {
      expect(translate(name, {}, { unhonoured: "refuse" }).request.model).toBe(name);
      expect(translate(name, {}, { unhonoured: "warn", serves: "text" }).request.model).toBe(name);
      expect(findAlias(name.toUpperCase(), { mayBeText: false })?.model).toBe(model);
    }
  });

  test.each([
    ["lightricks/ltx-2.3-fasst", {}, "Did you mean `lightricks/ltx-2.3-distilled`?"],
    ["fal-ai/ltx-2.3/retake", {}, "Did you mean `fal-ai/ltx-2.3/retake-video`?"],
    ["ltx-2-3-fast", { duration: 6 }, "Did you mean `lightricks/ltx-2.3-distilled`?"],
  ])("the hint for %s names the model that was meant", (model, fields, hint) => {
    expect(() => translate(model, fields, { unhonoured: "refuse" })).toThrow(hint);
  });

  test("a model of another kind is refused before its fields", () => {
    expect(() => translate("flux-schnell", { num_frames: 9 }, { ...STRICT, serves: "video" })).toThrow(
      "this is a request for video",
    );
  });
});

test.each<[string, string, Fields, Fields]>([
  [
    "every default of Replicate's form",
    "lightricks/ltx-2.3-pro",
    {
      task: "text_to_video",
      resolution: "1080p",
      duration: 8,
      aspect_ratio: "16:9",
      fps: 25,
      camera_motion: "none",
      generate_audio: true,
      retake_start_time: 0,
      retake_duration: 2,
      retake_mode: "replace_audio_and_video",
      extend_mode: "end",
      image: null,
      video: "",
      seed: -1,
    },
    { resolution: "1080p", duration: 8, aspect_ratio: "16:9", fps: 25, audio: true },
  ],
  [
    "the LTX API's size and media",
    "ltx-2-3-fast",
    { resolution: "1920x1080", image_uri: IMAGE, last_frame_uri: IMAGE, duration: null },
    { size: "1920x1080", image: IMAGE, last_frame: IMAGE, duration: 6, fps: 25 },
  ],
  ["a named size", LTX, { video_size: "portrait_16_9" }, { size: "576x1024" }],
  ["a size as an object", LTX, { video_size: { width: 640, height: 480 } }, { size: "640x480" }],
  ["two sides", LTX, { width: "640", height: 480, size: "640x480" }, { size: "640x480" }],
  [
    "a shape in place of a default size",
    "fal-ai/ltx-video",
    { aspect_ratio: "1:1" },
    { aspect_ratio: "1:1" },
  ],
  [
    "a sound as `audio`",
    "lightricks/ltx-2.3-pro",
    { audio: SOUND },
    { source_audio: SOUND, resolution: "1080p", fps: 25 },
  ],
  ["a form's switch", LTX, { generate_audio: "False", enhance_prompt: "false" }, { audio: false }],
  ["one value under two names", LTX, { seconds: "4", duration: 4 }, { duration: 4 }],
  [
    "a length in frames",
    "lightricks/ltx-video",
    { length: 193, cfg: 3 },
    { duration: 8, size: "768x512", guidance: 3 },
  ],
  ["a full image strength", LTX, { image: IMAGE, image_strength: "1.0" }, { image: IMAGE }],
  [
    "a lower image strength",
    LTX,
    { image: IMAGE, image_strength: 0.6 },
    { keyframes: [{ image: IMAGE, frame: 0, strength: 0.6 }] },
  ],
  [
    "fal's retake",
    "fal-ai/ltx-2.3/retake-video",
    { video_url: VIDEO, start_time: 1.1, duration: 2.2 },
    { source_video: VIDEO, retake: { start: 1.1, end: 3.3 } },
  ],
  [
    "Replicate's retake",
    "lightricks/ltx-2.3-pro",
    { task: "retake", video: VIDEO, retake_start_time: 3, retake_duration: 2 },
    { source_video: VIDEO, retake: { start: 3, end: 5 } },
  ],
  [
    "a retake with no task",
    LTX,
    { video: VIDEO, start_time: 1, end_time: 2 },
    { source_video: VIDEO, retake: { start: 1, end: 2 } },
  ],
  [
    "an extension beside a form's retake fields",
    LTX,
    { task: "extend", video: VIDEO, retake_start_time: 0, retake_duration: 2 },
    { source_video: VIDEO },
  ],
  [
    "FLUX's form",
    "black-forest-labs/flux-schnell",
    { go_fast: true, megapixels: "1", output_quality: 80 },
    { output_format: "webp", output_compression: 80 },
  ],
])("%s is translated", (_, model, fields, input) => {
  expect(inputOf(model, fields)).toEqual(input);
  expect(translate(model, fields).warnings).toEqual([]);
});

test("a number of frames on the grid is rendered exactly, at every rate", () => {
  for (const fps of [8, 24, 25, 30, 48, 50])
    for (let frames = 17; frames <= 161; frames += 8)
      expect(plan(LTX, { num_frames: frames, fps })).toMatchObject({ plan: { frames }, warnings: [] });
  expect(plan("fal-ai/ltx-2-19b/text-to-video", {}).plan).toMatchObject({
    frames: 121,
    fps: 25,
    width: 1024,
  });
});

test.each<[string, Fields, string]>([
  [
    LTX,
    { enhance_prompt: true },
    "`enhance_prompt` is not supported with this value. Capstan uses a prompt as it is written.",
  ],
  [LTX, { extend_mode: "start" }, "extended at its end"],
  [LTX, { retake_mode: "replace_audio" }, "replaces both picture and sound"],
  [LTX, { num_outputs: 2 }, "Send one request for each video."],
  [LTX, { width: 640 }, "`width` needs `height`"],
  [LTX, { start_time: 3 }, "`start_time` applies only to a retake"],
  [LTX, { start_time: "noon" }, "`start_time` applies only to a retake"],
  [LTX, { task: "upscale" }, "`task` is not supported with this value"],
  [LTX, { imageUrl: IMAGE }, "Did you mean `image_url`?"],
  [LTX, { image_noise_scale: 0.1 }, "`image_noise_scale` is not a known field. Use: prompt,"],
  [LTX, { style_prompt: "noir" }, "`style_prompt` is not a known field. Use: prompt,"],
  [LTX, JSON.parse('{"__proto__": {"seed": 1}}'), "`__proto__` is not a known field"],
  [LTX, { "sk-a secret sent as a name": 1 }, "`(name not shown)` is not a known field"],
])("%s with %j is refused, or ignored with a warning", (model, fields, message) => {
  expect(() => translate(model, fields)).toThrow(message);
  const { request, warnings } = translate(model, fields, WARN);
  expect(request).toEqual(translate(model, {}).request);
  expect(warnings).toEqual([expect.stringContaining("and was ignored.")]);
});

test.each<[string, Fields, string]>([
  [LTX, { image: IMAGE, image_url: "file_other" }, "`image_url` and `image` set the same thing"],
  [LTX, { size: "640x480", resolution: "1920x1080" }, "`resolution` and `size` set the same thing"],
  [LTX, { size: "640x480", width: 64, height: 64 }, "`width` and `size` set the same thing"],
  [LTX, { seconds: 4, num_frames: 49 }, "`num_frames` and `seconds` set the same thing"],
  [
    LTX,
    { webhook: "https://a.example", callback_url: "https://b.example" },
    "`callback_url` and `webhook` set",
  ],
  [LTX, { video: VIDEO, retake_duration: 2, end_time: 5 }, "`retake_duration` and `end_time` set"],
  [LTX, { video: VIDEO, start_time: 1 }, "`retake_duration` is required"],
  [LTX, { frames: 1_000_000 }, "`frames` must be at most"],
  ["fal-ai/ltx-2.3/image-to-video", {}, "`image_url` is required for image_to_video."],
  ["fal-ai/ltx-2-19b/video-to-video", { video_url: VIDEO, loras: [] }, "`loras` is required"],
  ["fal-ai/ltx-2.3/extend-video", { video_url: VIDEO, loras: ["depth"] }, "`loras` cannot be used to extend"],
  ["lightricks/ltx-2-retake", { task: "extend", video: VIDEO }, "`task` must be retake"],
])("%s with %j is refused on every route", (model, fields, message) => {
  for (const options of [STRICT, WARN]) expect(() => translate(model, fields, options)).toThrow(message);
});

test("what can be honoured only in part gets a warning", () => {
  expect(translate(LTX, { video: VIDEO, num_frames: 49 }).warnings).toEqual([
    expect.stringContaining("counted at 24 fps"),
  ]);
  expect(() => translate(LTX, { image: IMAGE, audio: SOUND, image_strength: 0.5 })).toThrow(
    "can only be 1 here",
  );
});

test("the warnings are bounded", () => {
  const fields = Object.fromEntries(Array.from({ length: 5000 }, (_, index) => [`unknown_${index}`, 1]));
  expect(translate(LTX, fields, WARN).warnings.slice(8)).toEqual(["4992 more warnings are left out."]);
});

test("fields beside the input are lifted out of it only where the client does not nest them", () => {
  const fields = { num_images: 2, webhook: "https://a.example" };
  expect(translate("flux-schnell", fields)).toMatchObject({
    request: { n: 2, webhook_url: "https://a.example", input: { prompt: "a kite" } },
    names: { n: "num_images", webhook_url: "webhook" },
  });
  expect(() => translate("flux-schnell", fields, { ...STRICT, isNested: true })).toThrow(
    "`input.webhook` is not a known",
  );
});

test("a chat takes a system prompt, and warns of what is dropped from its messages", () => {
  const messages = [
    { role: "assistant", content: "Yes?", refusal: null, annotations: [], function_call: null },
    { role: "user", content: "What is this?", images: ["AAAA"] },
  ];
  const { request, warnings } = translateRequest(
    "smollm2",
    { messages, system: "Be brief." },
    { unhonoured: "refuse" },
  );
  expect(request.input).toEqual({ messages: [{ role: "system", content: "Be brief." }, ...messages] });
  expect(warnings).toEqual(["`images` in `messages` is not a known field, and was ignored."]);
});

test("a chat's two lengths never disagree silently", () => {
  const chat = (fields: Fields) =>
    translateRequest(
      "smollm2",
      { messages: [], max_completion_tokens: 5, ...fields },
      { unhonoured: "warn" },
    );
  expect(chat({ max_tokens: 5 }).warnings).toEqual([]);
  expect(chat({ max_tokens: 9 }).warnings).toEqual([expect.stringContaining("`max_tokens` differs")]);
  expect(() => chat({ max_new_tokens: 9 })).toThrow("`max_completion_tokens` and `max_new_tokens` set");
});
