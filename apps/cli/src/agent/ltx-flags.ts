import { option, parseSwitch, unlessEmpty } from "./option.ts";

const onOrOff = (flag: string, description: string) =>
  option(`${flag} <on|off>`, description).argParser(unlessEmpty(parseSwitch));

/** By the key of an `ltx` runtime's table that each one sets. */
export const LTX_OPTIONS = {
  checkpoint: option(
    "--checkpoint <id-or-folder>",
    "weights in the diffusers layout (default: the model's own)",
  ),
  transformer_subfolder: option(
    "--transformer-subfolder <name>",
    "the checkpoint's folder with the transformer",
  ),
  upsampler: option("--upsampler <id-or-folder>", "the latent upsampler, if the checkpoint has none"),
  distilled_lora: option(
    "--distilled-lora <file>",
    "for a guided model's second stage; a path, or owner/repository/file",
  ),
  revision: option("--revision <commit>", "pin the checkpoint to a commit, tag or branch"),
  upsampler_revision: option("--upsampler-revision <commit>", "pin the upsampler"),
  distilled_lora_revision: option("--distilled-lora-revision <commit>", "pin the distilled LoRA"),
  loras: option("--loras <folder>", "LoRAs that buyers may ask for by name"),
  device: option("--device <name>", "such as cuda:1 or cpu (default: the first GPU)"),
  dtype: option("--dtype <type>", "float32 or bfloat16, on a CPU (default: float32)"),
  python: option("--python <path>", "the Python that has the worker's packages"),
  offload: option("--offload <what>", "none, components or layers (default: by the GPU's memory)"),
  quantization: option("--quantization <kind>", "none or fp8 (default: by the GPU's memory)"),
  tiling: onOrOff("--tiling", "decode in tiles (default: on, with a GPU)"),
  fp8_arithmetic: onOrOff("--fp8-arithmetic", "multiply in fp8 (default: by the GPU)"),
  attention: option("--attention <name>", "such as native, sage or _flash_3 (default: by the GPU)"),
  compile: onOrOff("--compile", "compile the transformer's blocks (default: by the GPU)"),
};
