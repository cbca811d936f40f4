import type { Kind, License, Mode, Unit } from "@capstan/protocol";

/** Models that share one `JobQueue`. */
export type Pool = "media";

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
}

export interface ModelSpec {
  id: string;
  name: string;
  description: string;
  /** The day it entered the catalog. */
  listed: string;
  kind: Kind;
  pool: Pool;
  modes: readonly Mode[];
  license: License;
  unit: Unit;
  listPriceMicros: number;
  /** A guess at render time, which ETAs use until a job has been timed. */
  typicalSecondsPerUnit: number;
  recipe: Recipe;
  /** The runtime renders sides that are multiples of `pixels`, and 1 more than a multiple of `frames` frames. */
  grid: { pixels: number; frames: number };
  size: { minSide: number; maxSide: number; maxPixels: number };
  duration: Range;
  /** The longest that one render can be. A longer video is made of clips. */
  clipSeconds: number;
  fps: Range;
  audio: boolean;
  diffusers?: DiffusersWeights;
}
