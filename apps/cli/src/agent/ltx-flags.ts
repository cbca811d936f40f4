import { option, parseSwitch, unlessEmpty } from "./option.ts";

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
  upsampler: option("--upsampler <id-or-folder>", "the latent upsampler, if a distilled checkpoint has none"),
  loras: option("--loras <folder>", "LoRAs that buyers may ask for by name"),
  device: option("--device <name>", "such as cuda:1 (default: the first GPU, or else the CPU)"),
  python: option("--python <path>", "the Python that has the worker's packages"),
  offload: option("--offload <what>", "none, components or layers (default: by the GPU's memory)"),
  quantization: option("--quantization <kind>", "none or fp8 (default: by the GPU's memory)"),
  tiling: option("--tiling <on|off>", "decode in tiles (default: by the GPU's memory)").argParser(
    unlessEmpty(parseSwitch),
  ),
};
