import type { Config, Setting } from "@capstan/agent";
import { type Command, Option } from "commander";
import { gatewayUrl } from "../config/gateway.ts";
import { parseNumber, parsePrice } from "../options.ts";
import { LTX_OPTIONS } from "./ltx-flags.ts";
import { option, parseSwitch, unlessEmpty } from "./option.ts";

export interface AgentFlags {
  url?: string;
  config?: string;
  id?: string;
  healthFile?: string;
  json?: boolean;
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
  max_latent_tokens: option(
    "--max-latent-tokens <count>",
    "the largest clip to take; 5 s of 720p is 15360, and a longer video is cut to fit",
  ).argParser(unlessEmpty(parseNumber)),
  max_pixels: option("--max-pixels <count>", "the largest width x height to take").argParser(
    unlessEmpty(parseNumber),
  ),
  max_frames: option("--max-frames <count>", "the most frames in one clip").argParser(
    unlessEmpty(parseNumber),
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
