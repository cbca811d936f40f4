import type { Installed } from "./api.ts";

/** The lines of LTX that load from one checkpoint, with the catalog's id for each one's full model. */
const GENERATIONS = [
  { model: "lightricks/ltx-2.3", name: /ltx[-_ ]?2[-_.]?3(?![\da-z])/i },
  { model: "lightricks/ltx-2", name: /ltx[-_ ]?2(?!\d|\.\d|[-_][35](?![\da-z]))/i },
];
const TEXT_ENCODER = /gemma[-_ ]?3[-_ ]12b/i;
const UPSCALER = /spatial[-_]upscaler[-_]x2/i;
const DISTILLED_LORA = /distilled[-_]lora/i;
/** These need a control video, which the built-in graph does not take. */
const CONTROL_LORA = /(?<![a-z])ic[-_]lora/i;
/** Parts of a model, which people also keep among their checkpoints. */
const PART = /lora|transformer|vae|upscaler/i;
const EXTENSION = ".safetensors";

/** The files that one model renders with, by their names on the server. */
export interface Weights {
  model: string;
  checkpoint: string;
  textEncoder: string;
  /** Makes a distilled model of a full checkpoint. */
  distilledLora?: string;
  upscaler?: string;
  /** By the names that buyers use. */
  loras: Map<string, string>;
}

/** A server on Windows lists subfolders with backslashes. */
const stemOf = (file: string): string => file.replace(/^.*[\\/]/, "").slice(0, -EXTENSION.length);

const usable = (files: string[], pattern: RegExp): string[] =>
  files.filter((file) => file.endsWith(EXTENSION) && pattern.test(file)).sort();

/** The models that a server's files make up. Only a name can tell, since ComfyUI does not say what a file holds. */
export function weightsIn(installed: Installed): Weights[] {
  const [textEncoder] = usable(installed.textEncoders, TEXT_ENCODER);
  if (!textEncoder) return [];
  return GENERATIONS.flatMap(({ model, name }) => {
    // A file's own name counts for more than its folder's.
    const isOurs = (file: string) => name.test(/ltx[-_ v]?\d/i.test(stemOf(file)) ? stemOf(file) : file);
    const ours = (files: string[]) => usable(files, name).filter(isOurs);
    const checkpoints = ours(installed.checkpoints).filter((file) => !PART.test(stemOf(file)));
    const full = checkpoints.find((file) => /[-_]dev(?![a-z])/i.test(stemOf(file)));
    const distilled = checkpoints.find((file) => /[-_]distilled/i.test(stemOf(file)));
    const loras = ours(installed.loras).filter((file) => !CONTROL_LORA.test(file));
    const distilledLora = loras.findLast((file) => DISTILLED_LORA.test(file));
    const styles = loras.filter((file) => !DISTILLED_LORA.test(file));

    const shared = { textEncoder, loras: new Map(styles.map((file) => [stemOf(file), file])) };
    const upscaler = ours(installed.upscalers).findLast((file) => UPSCALER.test(file));
    const quick = { ...shared, model: `${model}-distilled`, upscaler };
    const found: Weights[] = [];
    if (distilled) found.push({ ...quick, checkpoint: distilled });
    else if (full && distilledLora) found.push({ ...quick, checkpoint: full, distilledLora });
    if (full) found.push({ ...shared, model, checkpoint: full });
    return found;
  });
}
