import type { Config, Setting } from "@capstan/agent";
import { type Command, InvalidArgumentError, Option } from "commander";
import { gatewayUrl } from "../config/gateway.ts";
import { parseNumber, parsePrice } from "../options.ts";

export interface AgentFlags {
  url?: string;
  config?: string;
  id?: string;
  healthFile?: string;
  json?: boolean;
}

/** Each flag has a variable named after it. */
function option(flags: string, description: string): Option {
  const created = new Option(flags, description);
  return created.env(`CAPSTAN_${created.name().toUpperCase().replaceAll("-", "_")}`);
}

/** Compose files and shells hand over a variable that is not set as an empty one. */
const unlessEmpty =
  (parse: (text: string) => unknown) =>
  (text: string): unknown =>
    text === "" ? text : parse(text);

function parseSwitch(text: string): boolean {
  if (/^(on|true|yes|1)$/i.test(text)) return true;
  if (/^(off|false|no|0)$/i.test(text)) return false;
  throw new InvalidArgumentError("It must be on or off.");
}

/** By the key of a `[[runtime]]` table that each one sets. */
const RUNTIME_OPTIONS = {
  type: option("--runtime <type>", "ltx, comfyui, mold, openai or test"),
  url: option("--runtime-url <url>", "the runtime's server (default: its usual address)"),
  model: option("--model <id>", "the model to serve; alone, it selects the LTX worker"),
  price: option(
    "--price <usd>",
    "your ask per unit; for text also INPUT:OUTPUT (default: the list price)",
  ).argParser(unlessEmpty(parsePrice)),
  slots: option("--slots <count>", "how many text jobs to run at once (default: 4)").argParser(
    unlessEmpty(parseNumber),
  ),
  private: option("--private [on|off]", "serve only your own organization's jobs, unlisted")
    .argParser(unlessEmpty(parseSwitch))
    .preset("on"),
};

const LTX_OPTIONS = {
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

export function addAgentOptions(command: Command): Command {
  const general = [
    ...Object.values(RUNTIME_OPTIONS),
    option("--config <file>", "a TOML file with several runtimes and prices"),
    option("--id <name>", "this agent's name, unique among yours"),
    option("--url <url>", "the gateway (default: a running `capstan serve`)"),
    option("--health-file <path>", "keep a file there for `agent health` to read"),
    new Option("--json", "print JSON lines on stdout, even in a terminal"),
  ];
  for (const each of general) command.addOption(each);
  for (const each of Object.values(LTX_OPTIONS)) command.addOption(each.helpGroup("LTX options:"));
  return command;
}

function settingsOf(command: Command): Setting[] {
  const values = command.optsWithGlobals();
  const settings = Object.entries({ ...RUNTIME_OPTIONS, ...LTX_OPTIONS }).map(([key, each]) => {
    const isVariable = command.getOptionValueSourceWithGlobals(each.attributeName()) === "env";
    const spelling = String(isVariable ? each.envVar : each.long);
    return { key, value: values[each.attributeName()], spelling, isVariable };
  });
  // It has no flag, since other users of a machine can read a command line.
  const spelling = "CAPSTAN_RUNTIME_API_KEY";
  settings.push({ key: "api_key", value: process.env[spelling], spelling, isVariable: true });
  return settings.filter(({ value, isVariable }) => value !== undefined && !(isVariable && value === ""));
}

export interface Voice {
  say(message: string): void;
  log(slot: string, message: string): void;
}

export async function configOf(command: Command, voice: Voice): Promise<Config> {
  const { configure } = await import("@capstan/agent");
  const { config } = command.optsWithGlobals<AgentFlags>();
  return configure(config || undefined, settingsOf(command), { baseFolder: process.cwd(), ...voice });
}

/** A flag or a variable beats the file, and the file beats the default. */
export function gatewayUrlOf(command: Command, config: Config | undefined): string {
  const { url } = command.optsWithGlobals<AgentFlags>();
  return gatewayUrl(url || config?.url, "provider");
}
