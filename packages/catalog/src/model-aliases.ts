// The names that other services give to the catalog's models. docs/clients/names.md lists them, and a test keeps the two equal.
import type { VideoMode } from "@capstan/protocol";
import { FLUX_SCHNELL_MODEL } from "./kinds/image/models.ts";

export interface ModelAlias {
  name: string;
  /** The id of the model that runs. */
  model: string;
  /** The mode that the name implies. */
  mode?: VideoMode;
  /** The other service's defaults, where they differ from Capstan's. */
  defaults: Record<string, string | number>;
  /** Field names that mean something only with this model, each with the name that it stands for. */
  fields?: Record<string, string>;
  /** A difference that every request is warned of. */
  warning?: string;
}

const HOSTED_DEFAULTS = { duration: 6, resolution: "1080p", fps: 25 };

/** A hosted LTX is sold as "fast", which is the distilled model, and as "pro", which is the full one. */
const fastAndPro = (prefix: string, version: string): ModelAlias[] => [
  { name: `${prefix}-fast`, model: `lightricks/ltx-${version}-distilled`, defaults: HOSTED_DEFAULTS },
  { name: `${prefix}-pro`, model: `lightricks/ltx-${version}`, defaults: HOSTED_DEFAULTS },
];

const HOSTED_VERSIONS = ["2", "2.3", "2.5"];
const LTX_VIDEO_MODEL = "lightricks/ltx-video-0.9.8-13b";

const REPLICATE: ModelAlias[] = [
  ...HOSTED_VERSIONS.flatMap((version) => fastAndPro(`lightricks/ltx-${version}`, version)),
  {
    name: "lightricks/ltx-2-retake",
    model: "lightricks/ltx-2",
    mode: "retake",
    defaults: { retake_duration: 6 },
    warning: "A retake replaces the sound as well as the picture.",
  },
  {
    name: "lightricks/ltx-video",
    model: LTX_VIDEO_MODEL,
    defaults: { duration: 4, size: "768x512" },
    fields: { length: "num_frames" },
  },
  { name: "black-forest-labs/flux-schnell", model: FLUX_SCHNELL_MODEL, defaults: { output_format: "webp" } },
  { name: "flux-schnell", model: FLUX_SCHNELL_MODEL, defaults: {} },
];

const LTX_API = HOSTED_VERSIONS.flatMap((version) => fastAndPro(`ltx-${version.replace(".", "-")}`, version));

type Endpoint = [path: string, mode: VideoMode, defaults: ModelAlias["defaults"]];

const endpoints = (app: string, model: string, list: Endpoint[], suffix = ""): ModelAlias[] =>
  list.map(([path, mode, defaults]) => ({ name: `fal-ai/${app}/${path}${suffix}`, model, mode, defaults }));

const HOSTED_GENERATING: Endpoint[] = [
  ["text-to-video", "text_to_video", HOSTED_DEFAULTS],
  ["image-to-video", "image_to_video", HOSTED_DEFAULTS],
];
const HOSTED_FROM_RECORDING: Endpoint[] = [
  ["audio-to-video", "audio_to_video", { resolution: "1080p", fps: 25 }],
  ["extend-video", "extend", {}],
  ["retake-video", "retake", { retake_duration: 5 }],
];

/** These default to 121 frames at 25 fps. */
const OPEN_WITH_LORAS: Endpoint[] = [
  ["text-to-video", "text_to_video", { duration: 4.8, size: "1024x768", fps: 25 }],
  ["image-to-video", "image_to_video", { duration: 4.8, fps: 25 }],
  ["audio-to-video", "audio_to_video", { size: "1024x768", fps: 25 }],
  ["video-to-video", "video_to_video", {}],
];
/** There is no `/lora` form of this, because `loras` with a source video asks for video to video. */
const OPEN_EXTEND: Endpoint = ["extend-video", "extend", { duration: 4.8 }];

const FAL: ModelAlias[] = [
  ...["2", "2.3"].flatMap((version) => [
    ...endpoints(`ltx-${version}`, `lightricks/ltx-${version}`, [
      ...HOSTED_GENERATING,
      ...HOSTED_FROM_RECORDING,
    ]),
    ...endpoints(`ltx-${version}`, `lightricks/ltx-${version}-distilled`, HOSTED_GENERATING, "/fast"),
  ]),
  ...Object.entries({
    "ltx-2-19b": "lightricks/ltx-2",
    "ltx-2-19b/distilled": "lightricks/ltx-2-distilled",
  }).flatMap(([app, model]) => [
    ...endpoints(app, model, [...OPEN_WITH_LORAS, OPEN_EXTEND]),
    ...endpoints(app, model, OPEN_WITH_LORAS, "/lora"),
  ]),
  { name: "fal-ai/ltx-video", model: LTX_VIDEO_MODEL, defaults: { size: "768x512" } },
  ...["fal-ai/flux/schnell", "fal-ai/flux-1/schnell"].map((name) => ({
    name,
    model: FLUX_SCHNELL_MODEL,
    defaults: { size: "1024x768", output_format: "jpeg" },
  })),
];

export const MODEL_ALIASES: readonly ModelAlias[] = [...REPLICATE, ...LTX_API, ...FAL];
