import type { Installed } from "./api.ts";
import { GENERATIONS, type Generation } from "./generations.ts";

const GEMMA_3 = /gemma[-_ ]?3[-_ ]12b/i;
/** The smaller Gemma 4 that the templates install beside it only rewrites prompts. */
const GEMMA_4 = /gemma[-_ ]?4[-_ ]12b/i;
const UPSCALER = /spatial[-_]upscaler[-_]x2/i;
/** A version may stand between the two words, as in `distilled_1.1_lora`. */
const DISTILLED_LORA = /distill(ed)?[-_ ](v?[\d.]+[-_ ])?lora/i;
/** LoRAs that a buyer cannot use as a style. */
const NOT_STYLES = [
  DISTILLED_LORA,
  // A distillation LoRA that someone has resized and renamed.
  /\db[-_ ]distill/i,
  // An IC-LoRA needs a control video and an ID-LoRA a voice, which the built-in graph does not take.
  /(?<![a-z])i[cd][-_ ]?lora/i,
  // It patches the text encoder.
  /gemma[-_ ]?\d/i,
];
/** Parts of a model, which people also keep among their checkpoints. */
const PART = /lora|transformer|vae|upscaler/i;
const EXTENSION = ".safetensors";

/** The files that hold the model itself. */
export type ModelFiles = { textEncoder: string } & (
  | { checkpoint: string }
  | { transformer: string; videoVae: string; audioVae: string }
);

/** The files that one model renders with, by their names on the server. */
export interface Weights {
  model: string;
  generation: Generation;
  isDistilled: boolean;
  files: ModelFiles;
  /** Makes a distilled model of full weights: for all of a distilled model's steps, or a guided one's second stage. */
  distilledLora?: string;
  upscaler?: string;
  /** By the names that buyers use. */
  loras: Map<string, string>;
}

/** A server on Windows lists subfolders with backslashes. */
const stemOf = (file: string): string => file.replace(/^.*[\\/]/, "").slice(0, -EXTENSION.length);

const usable = (files: string[], pattern: RegExp): string[] =>
  files.filter((file) => file.endsWith(EXTENSION) && pattern.test(file)).sort();

/** A file's own name counts for more than its folder's. */
const filesOf = ({ name }: Generation, files: string[]): string[] =>
  usable(files, name).filter((file) => name.test(/ltx[-_ v]?\d/i.test(stemOf(file)) ? stemOf(file) : file));

const named = (files: string[], pattern: RegExp) => files.find((file) => pattern.test(stemOf(file)));

/** `variant` tells the full weights from the distilled ones. Undefined if any part is missing. */
function modelFilesIn(installed: Installed, generation: Generation, variant: RegExp): ModelFiles | undefined {
  const ours = (files: string[]) => filesOf(generation, files);
  if (!generation.isSplit) {
    const whole = ours(installed.checkpoints).filter((file) => !PART.test(stemOf(file)));
    const [checkpoint, textEncoder] = [named(whole, variant), usable(installed.textEncoders, GEMMA_3)[0]];
    return checkpoint && textEncoder ? { checkpoint, textEncoder } : undefined;
  }
  const transformers = ours(installed.diffusionModels).filter((file) => !/lora/i.test(stemOf(file)));
  const transformer = named(transformers, variant);
  const textEncoder = named(ours(installed.textEncoders), GEMMA_4);
  const videoVae = named(ours(installed.vaes), /video[-_]vae/i);
  const audioVae = named(ours(installed.vaes), /audio[-_]vae/i);
  if (!transformer || !textEncoder || !videoVae || !audioVae) return undefined;
  return { transformer, textEncoder, videoVae, audioVae };
}

/** The models that a server's files make up. Only a name can tell, since ComfyUI does not say what a file holds. */
export function weightsIn(installed: Installed): Weights[] {
  return GENERATIONS.flatMap((generation) => {
    const full = modelFilesIn(installed, generation, /[-_]dev(?![a-z])/i);
    const distilled = modelFilesIn(installed, generation, /[-_]distilled/i);
    const loras = filesOf(generation, installed.loras);
    const distilledLora = loras.findLast((file) => DISTILLED_LORA.test(stemOf(file)));
    const styles = loras.filter((file) => !NOT_STYLES.some((pattern) => pattern.test(file)));
    const upscaler = filesOf(generation, installed.upscalers).findLast((file) => UPSCALER.test(file));

    const shared = { generation, upscaler, loras: new Map(styles.map((file) => [stemOf(file), file])) };
    const quick = { ...shared, model: `${generation.model}-distilled`, isDistilled: true };
    const found: Weights[] = [];
    if (distilled) found.push({ ...quick, files: distilled });
    else if (full && distilledLora) found.push({ ...quick, files: full, distilledLora });
    if (full)
      found.push({ ...shared, model: generation.model, isDistilled: false, files: full, distilledLora });
    return found;
  });
}

/** What the owner must install before a model renders in two stages, each with its folder. */
export function missingForTwoStages({ generation, isDistilled, upscaler, distilledLora }: Weights): string[] {
  return [
    ...(upscaler ? [] : [`models/latent_upscale_models/${generation.published.upscaler}`]),
    ...(isDistilled || distilledLora ? [] : [`models/loras/${generation.published.distilledLora}`]),
  ];
}
