import type { ImageMode, License, TextMode, VideoMode } from "@capstan/protocol";

/** Models that share one `JobQueue`. */
export type Pool = "media" | "text";

/** In micro-dollars. Only a text model has an `input` price: of a million input tokens, beside a million output. */
export interface Price {
  unit: number;
  input: number;
}

export interface Range {
  min: number;
  max: number;
  default: number;
}

export type Recipe =
  /** Two stages of fixed steps, with no guidance and so no negative prompt. */
  { name: "distilled" } | { name: "guided"; steps: Range; guidance: Range };

/** Where a model's weights are on the Hugging Face hub, in the layout of the diffusers library. */
export interface DiffusersWeights {
  checkpoint: string;
  /** For a checkpoint that holds more than one transformer. */
  transformerSubfolder?: string;
  /** For a two-stage model whose checkpoint has no latent upsampler. */
  upsampler?: string;
  /** Used if `upsampler` cannot be had. An earlier release fetched it, so a machine that is offline has only this one. */
  fallbackUpsampler?: string;
  /** For a guided model's second stage, as owner/repository/file. */
  distilledLora?: string;
}

interface Listing {
  id: string;
  name: string;
  description: string;
  /** The day it entered the catalog. */
  listed: string;
  pool: Pool;
  license: License | null;
  listPrice: Price;
  /** Guesses at a job's size and speed, which ETAs use until one has been timed. */
  typical: { quantity: number; secondsPerUnit: number };
}

export interface SizeBounds {
  minSide: number;
  maxSide: number;
  maxPixels: number;
}

export interface ImageSpec extends Listing {
  kind: "image";
  unit: "image";
  modes: readonly ImageMode[];
  gridPixels: number;
  size: SizeBounds;
}

export interface TextSpec extends Listing {
  kind: "text";
  unit: "million_tokens";
  modes: readonly TextMode[];
}

export type ModelSpec = VideoSpec | ImageSpec | TextSpec;

export interface VideoSpec extends Listing {
  kind: "video";
  unit: "second_720p";
  modes: readonly VideoMode[];
  recipe: Recipe;
  /** The runtime renders sides that are multiples of `pixels`, and 1 more than a multiple of `frames` frames. */
  grid: { pixels: number; frames: number };
  size: SizeBounds;
  duration: Range;
  /** The longest that one render can be. A longer video is made of clips. */
  clipSeconds: number;
  fps: Range;
  audio: boolean;
  diffusers?: DiffusersWeights;
}
