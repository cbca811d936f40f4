// Other services' names for the fields of a request. docs/clients/names.md lists them, and a test keeps the two equal.
import type { Kind } from "@capstan/protocol";

/** Fields that Capstan has no counterpart for. */
export interface MissingFeature {
  names: string[];
  /** The values that ask for nothing beyond what Capstan does anyway. */
  accepted: readonly (string | number | boolean)[] | "any";
  /** Why another value cannot be honoured, and what to do about it. */
  advice?: string;
}

export interface FieldTable {
  /** Each field, with its other names. */
  aliases: Record<string, string[]>;
  /** Fields that Capstan lacks, and that are converted to those that it has. */
  converted: string[];
  /** The values that mean that a field is not set. */
  unset: Record<string, readonly (string | number)[]>;
  missing: MissingFeature[];
}

/** The fields beside `input` that every adapter takes, with their other names. */
export const REQUEST_FIELDS: Record<string, string[]> = {
  webhook_url: ["webhook", "callback_url", "fal_webhook", "webhookUrl", "callbackUrl"],
  customer_id: [],
  routing: [],
  metadata: [],
  start_within: [],
};

export const MISSING_FOR_ALL: MissingFeature[] = [
  { names: ["user", "safety_identifier"], accepted: "any" },
  { names: ["keep"], accepted: [false], advice: "Keep a generation with PATCH /v1/generations/{id}" },
  {
    names: ["dry_run"],
    accepted: [false],
    advice: "A dry run is `dry_run` beside `input` in POST /v1/generations",
  },
];

/** fal's names for sizes. */
export const NAMED_SIZES = new Map([
  ["square_hd", "1024x1024"],
  ["square", "512x512"],
  ["portrait_4_3", "768x1024"],
  ["portrait_16_9", "576x1024"],
  ["landscape_4_3", "1024x768"],
  ["landscape_16_9", "1024x576"],
]);

const IMAGE_NAMES = ["image_url", "image_uri", "input_image", "image_input", "input_reference"];
const PICTURE_ALIASES = { steps: ["num_inference_steps"], guidance: ["guidance_scale", "cfg", "cfg_scale"] };

const PICTURE_UNSET = {
  seed: [-1],
  size: ["auto"],
  resolution: ["auto"],
  aspect_ratio: ["auto", "adaptive", "custom", "match_input_image"],
};

const MISSING_FOR_PICTURES: MissingFeature[] = [
  { names: ["go_fast", "acceleration"], accepted: "any" },
  { names: ["enable_safety_checker", "disable_safety_checker", "moderation"], accepted: "any" },
  {
    names: ["enhance_prompt", "enable_prompt_expansion", "prompt_upsampling"],
    accepted: [false],
    advice: "Capstan uses a prompt as it is written",
  },
  { names: ["sync_mode"], accepted: [false], advice: "A result comes as a link" },
];

const video: FieldTable = {
  aliases: {
    image: [...IMAGE_NAMES, "start_image", "start_image_url", "first_frame", "first_frame_image"],
    last_frame: ["end_image", "end_image_url", "last_frame_image", "last_frame_uri", "last_frame_url"],
    source_video: ["video", "video_url", "video_uri", "input_video"],
    source_audio: ["audio_url", "audio_uri", "input_audio"],
    audio: ["generate_audio"],
    duration: ["seconds", "duration_seconds"],
    fps: ["frame_rate", "frames_per_second"],
    size: ["video_size"],
    ...PICTURE_ALIASES,
    num_frames: ["frames"],
    retake_start_time: ["start_time"],
    retake_end_time: ["end_time"],
  },
  converted: [
    "width",
    "height",
    "num_frames",
    "image_strength",
    "task",
    "retake_start_time",
    "retake_end_time",
    "retake_duration",
  ],
  unset: { ...PICTURE_UNSET, image_strength: [1] },
  missing: [
    ...MISSING_FOR_PICTURES,
    { names: ["n", "num_outputs", "num_videos"], accepted: [1], advice: "Send one request for each video" },
    {
      names: ["camera_motion", "camera_lora"],
      accepted: ["none"],
      advice: "Describe the camera's movement in the prompt",
    },
    {
      names: ["mode", "extend_mode", "retake_mode", "extend_direction"],
      accepted: ["end", "forward", "replace_audio_and_video"],
      advice: "A video is extended at its end, and a retake replaces both picture and sound",
    },
    {
      names: ["interpolation_direction"],
      accepted: ["forward"],
      advice: "Swap the first and the last image instead",
    },
    {
      names: ["end_image_strength", "video_strength", "audio_strength"],
      accepted: [1],
      advice: "Only the first image and `keyframes` have a strength",
    },
    {
      names: ["context", "num_context_frames"],
      accepted: [],
      advice: "The provider decides how much of the source an extension sees",
    },
    {
      names: ["match_audio_length", "match_video_length", "match_input_fps"],
      accepted: [true],
      advice: "Set `duration` or `fps` to depart from the source",
    },
    { names: ["camera_lora_scale", "ic_lora_scale"], accepted: [1], advice: "Give a `scale` in `loras`" },
    {
      names: ["preprocessor", "ic_lora"],
      accepted: ["none", "match_preprocessor"],
      advice: "Send a prepared control video, and name its LoRA in `loras`",
    },
    {
      names: ["use_multiscale", "preprocess_audio"],
      accepted: [true],
      advice: "Each model has a fixed pipeline",
    },
    {
      names: ["video_output_type", "output_format", "video_quality", "video_write_mode"],
      accepted: ["X264 (.mp4)", "mp4", "high", "balanced"],
      advice: "Every video is H.264 in MP4, at one quality",
    },
  ],
};

const image: FieldTable = {
  aliases: {
    image: [...IMAGE_NAMES, "images", "init_image"],
    n: ["num_outputs", "num_images"],
    size: ["image_size"],
    strength: ["prompt_strength"],
    output_compression: ["output_quality"],
    ...PICTURE_ALIASES,
  },
  converted: ["width", "height"],
  unset: PICTURE_UNSET,
  missing: [
    ...MISSING_FOR_PICTURES,
    { names: ["megapixels"], accepted: [1], advice: "Set `size` or `resolution`" },
    { names: ["quality"], accepted: ["auto", "standard"], advice: "Each model has one quality" },
    { names: ["style"], accepted: [], advice: "Describe the style in the prompt" },
    { names: ["background"], accepted: ["auto", "opaque"], advice: "Every image is opaque" },
    { names: ["input_fidelity"], accepted: ["low"], advice: "Lower `strength` to stay closer to the image" },
    { names: ["partial_images"], accepted: [0], advice: "An image is sent only when it is finished" },
    { names: ["svg"], accepted: [false], advice: "Capstan makes no vector images" },
    { names: ["frame_count"], accepted: [1], advice: "Capstan makes no animated images" },
  ],
};

const text: FieldTable = {
  aliases: {
    max_tokens: ["max_new_tokens", "max_output_tokens", "max_completion_tokens", "num_predict"],
    stop: ["stop_sequences"],
    seed: ["random_seed"],
    repetition_penalty: ["repeat_penalty"],
    dimensions: ["output_dimension", "output_dimensionality"],
    system_prompt: ["system"],
  },
  converted: ["system_prompt"],
  unset: {},
  missing: [
    { names: ["prompt_cache_key", "prompt_cache_retention", "service_tier"], accepted: "any" },
    { names: ["store"], accepted: [false], advice: "Every generation is stored until its retention ends" },
    { names: ["modalities"], accepted: ["text"], advice: "Every reply is text" },
    { names: ["best_of"], accepted: [1], advice: "Set `n`, and choose among the replies" },
    { names: ["verbosity"], accepted: ["medium"], advice: "Ask for the length in the prompt" },
  ],
};

export const FIELD_TABLES: Record<Kind, FieldTable> = { video, image, text };
