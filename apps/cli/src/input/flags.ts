import type { Routing, UnitPrice } from "@capstan/protocol";
import { type Command, Option } from "commander";
import { parseList, parsePrice } from "../options.ts";
import { FIELDS, type Fields, IMAGE_FIELDS, typedValue, VIDEO_FIELDS } from "./fields.ts";

export interface RoutingFlags {
  maxPrice?: UnitPrice;
  sort?: Routing["sort"];
  provider?: string[];
  fallback?: string[];
  trustedOnly?: boolean;
  ownGpus?: Routing["own_gpus"];
  cuts: boolean;
}

function optionFor(name: string): Option {
  const { type, description = "", "x-media": media } = FIELDS.get(name) ?? {};
  const flag = `--${name.replaceAll("_", "-")}`;
  const value =
    type === "boolean"
      ? "[on|off]"
      : `<${media ? "file" : ({ string: "text", integer: "number", number: "number" }[type ?? ""] ?? "json")}>`;
  const group =
    name in VIDEO_FIELDS
      ? "Video inputs:"
      : name in IMAGE_FIELDS
        ? "Image inputs, besides those that apply above:"
        : "Text inputs:";
  const help = description.replace(/: a `file_`.*/, ".").replaceAll("`", "");
  return new Option(`${flag} ${value}`, help).preset("on").helpGroup(group);
}

const OPTIONS = new Map(
  [...new Set([...Object.keys(VIDEO_FIELDS), ...Object.keys(IMAGE_FIELDS), ...FIELDS.keys()])]
    .filter((name) => name !== "prompt" && name !== "n")
    .map((name) => [name, optionFor(name)]),
);

/** A flag for each input of any model, and for routing. */
export function addJobOptions(command: Command): Command {
  const routing = [
    new Option("--max-price <usd>", "the most to pay a unit (default: the list price)").argParser(parsePrice),
    new Option("--sort <what>", "what decides between providers").choices(["price", "speed", "reliability"]),
    new Option("--provider <id>", "use only these providers").argParser(parseList),
    new Option("--fallback <model>", "models to move on to").argParser(parseList),
    new Option("--trusted-only", "use only trusted providers"),
    new Option("--own-gpus <when>", "use your own agents").choices(["first", "only"]),
    new Option("--no-cuts", "wait for a GPU that needs no extra cuts in a video"),
  ];
  command.option("-n, --n <count>", "how many images");
  for (const option of [...routing.map((each) => each.helpGroup("Routing:")), ...OPTIONS.values()])
    command.addOption(option);
  return command.addOption(new Option("--no-audio", "Make no sound.").helpGroup("Video inputs:"));
}

/** The inputs that were given as flags. */
export function flaggedFields(command: Command): Fields {
  const given = [...OPTIONS].map(([name, option]) => [name, command.getOptionValue(option.attributeName())]);
  return Object.fromEntries(
    [...given, ["n", command.getOptionValue("n")]].flatMap(([name, text]) =>
      text === undefined ? [] : [[name, typedValue(name, String(text))]],
    ),
  );
}

export const flaggedRouting = (flags: RoutingFlags): Routing => ({
  max_price_usd: flags.maxPrice,
  sort: flags.sort,
  providers: flags.provider,
  fallbacks: flags.fallback,
  trusted_only: flags.trustedOnly,
  own_gpus: flags.ownGpus,
  allow_cuts: flags.cuts ? undefined : false,
});
