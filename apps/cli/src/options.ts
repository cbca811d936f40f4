import type { UnitPrice } from "@capstan/protocol";
import { Command, InvalidArgumentError } from "commander";
import { urlOption } from "./config/gateway.ts";

export function parseNumber(text: string): number {
  const number = text.trim() === "" ? Number.NaN : Number(text);
  if (!Number.isFinite(number) || number < 0)
    throw new InvalidArgumentError("It must be a number, 0 or more.");
  return number;
}

export const parseCount =
  (most: number) =>
  (text: string): number => {
    if (!/^\d+$/.test(text) || Number(text) < 1 || Number(text) > most)
      throw new InvalidArgumentError(`It must be a whole number from 1 to ${most}.`);
    return Number(text);
  };

/** One number, or a text model's two as `INPUT:OUTPUT`. */
export function parsePrice(text: string): UnitPrice {
  const [, input, output] = /^(.*):(.*)$/.exec(text) ?? [];
  return input === undefined || output === undefined
    ? parseNumber(text)
    : { input: parseNumber(input), output: parseNumber(output) };
}

/** For a flag that may be repeated, or given a list. */
export const parseList = (text: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...text
    .split(",")
    .map((item) => item.trim())
    .filter(Boolean),
];

export const examplesOf = (lines: string[]): string =>
  `\nExamples:\n${lines.map((line) => `  ${line}`).join("\n")}`;

/** A command that calls a gateway. */
export const clientCommand = (name: string, description: string, examples: string[]): Command =>
  new Command(name)
    .description(description)
    .addOption(urlOption())
    .option("--json", "print the result as JSON")
    .addHelpText("after", examplesOf(examples));
