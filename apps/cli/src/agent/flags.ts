import type { Config, ReplaySlot, Setting } from "@capstan/agent";
import { type Command, Option } from "commander";
import { resolveGatewayUrl } from "../config/gateway.ts";
import { UsageError } from "../terminal/exit.ts";
import { parseNumber, parsePrice } from "../terminal/options.ts";
import { envOption, parseSwitch, unlessEmpty } from "./env-option.ts";
import { LTX_OPTIONS } from "./ltx-flags.ts";

export interface AgentFlags {
  url?: string;
  config?: string;
  id?: string;
  inspector?: boolean;
  healthFile?: string;
  json?: boolean;
}

/** The flags that configure a runtime. Each is listed under the key of a `[[runtime]]` table that it sets. */
const RUNTIME_OPTIONS = {
  type: envOption("--runtime <type>", "ltx, comfyui, mold, openai or test"),
  url: envOption("--runtime-url <url>", "the runtime's server (default: its usual address)"),
  model: envOption("--model <id>", "the model to serve; alone, it selects the LTX worker"),
  price: envOption(
    "--price <usd>",
    "your ask per unit; for text also INPUT:OUTPUT (default: the list price)",
  ).argParser(unlessEmpty(parsePrice)),
  slots: envOption("--slots <count>", "how many text jobs to run at once (default: 4)").argParser(
    unlessEmpty(parseNumber),
  ),
  private: envOption("--private [on|off]", "serve only your own organization's jobs, unlisted")
    .argParser(unlessEmpty(parseSwitch))
    .preset("on"),
  max_latent_tokens: envOption(
    "--max-latent-tokens <count>",
    "the largest clip to take; 5 s of 720p is 15360, and a longer video is cut to fit",
  ).argParser(unlessEmpty(parseNumber)),
  max_pixels: envOption("--max-pixels <count>", "the largest width x height to take").argParser(
    unlessEmpty(parseNumber),
  ),
  max_frames: envOption("--max-frames <count>", "the most frames in one clip").argParser(
    unlessEmpty(parseNumber),
  ),
};

export function addAgentOptions(command: Command): Command {
  const general = [
    ...Object.values(RUNTIME_OPTIONS),
    envOption("--config <file>", "a TOML file with several runtimes and prices"),
    envOption("--id <name>", "this agent's name, unique among yours"),
    envOption(
      "--inspector [on|off]",
      "sell nothing, and inspect others' outputs; with --model, spot-check them too",
    )
      .argParser(unlessEmpty(parseSwitch))
      .preset("on"),
    envOption(
      "--url <url>",
      "the gateway (default: a running `capstan serve`, or else http://127.0.0.1:8787)",
    ),
    envOption("--health-file <path>", "keep a file there for `agent health` to read"),
    new Option("--json", "print JSON lines on stdout, even in a terminal"),
  ];
  for (const each of general) command.addOption(each);
  for (const each of Object.values(LTX_OPTIONS)) command.addOption(each.helpGroup("LTX options:"));
  return command;
}

function readSettings(command: Command): Setting[] {
  const values = command.optsWithGlobals();
  const settings = Object.entries({ ...RUNTIME_OPTIONS, ...LTX_OPTIONS }).map(([key, each]) => {
    const isVariable = command.getOptionValueSourceWithGlobals(each.attributeName()) === "env";
    const spelling = String(isVariable ? each.envVar : each.long);
    return { key, value: values[each.attributeName()], spelling, isVariable };
  });
  // The runtime's key has no flag, because other users of a machine can read a command line.
  const spelling = "CAPSTAN_RUNTIME_API_KEY";
  settings.push({ key: "api_key", value: process.env[spelling], spelling, isVariable: true });
  return settings.filter(({ value, isVariable }) => value !== undefined && !(isVariable && value === ""));
}

export interface ConfigOutput {
  say(message: string): void;
  log(slot: string, message: string): void;
}

export async function loadAgentConfig(command: Command, voice: ConfigOutput): Promise<Config> {
  const { configure } = await import("@capstan/agent");
  const { config } = command.optsWithGlobals<AgentFlags>();
  return configure(config || undefined, readSettings(command), { baseFolder: process.cwd(), ...voice });
}

/** Returns the `ltx` runtimes that the flags name. It never searches for a server, since none could replay a step. */
export async function loadReplayConfig(
  command: Command,
  voice: ConfigOutput,
): Promise<(Config & { replays: ReplaySlot[] }) | undefined> {
  const { isCheckable } = await import("@capstan/agent");
  const { config: path } = command.optsWithGlobals<AgentFlags>();
  const settings = readSettings(command);
  if (!path && !settings.some(({ key }) => key === "model")) {
    const flag = settings.find(({ isVariable }) => !isVariable);
    if (flag) throw new UsageError(`${flag.spelling} needs --model, to say which model is spot-checked.`);
    return undefined;
  }
  const config = await loadAgentConfig(command, voice);
  const replays = config.slots.map(({ type, runtime, terms, timeouts }) => {
    if (isCheckable(runtime)) return { runtime, timeouts, maxLatentTokens: terms.maxLatentTokens };
    throw new UsageError(`Only the ltx runtime can replay a spot check, and the ${type} runtime cannot.`);
  });
  return { ...config, replays };
}

/** A flag or a variable overrides the config file, and the file overrides the default. */
export function resolveAgentGatewayUrl(command: Command, config: Config | undefined): string {
  const { url } = command.optsWithGlobals<AgentFlags>();
  return resolveGatewayUrl(url || config?.url, "provider");
}
