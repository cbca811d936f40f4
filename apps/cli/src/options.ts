import type { UnitPrice } from "@capstan/protocol";
import { Capstan, DEFAULT_URL } from "@capstan/sdk";
import { type Command, InvalidArgumentError, Option } from "commander";

export const urlOption = (): Option =>
  new Option("--url <url>", "the gateway").env("CAPSTAN_URL").default(DEFAULT_URL);

export function parseNumber(text: string): number {
  const number = text.trim() === "" ? Number.NaN : Number(text);
  if (!Number.isFinite(number) || number < 0)
    throw new InvalidArgumentError("It must be a number, 0 or more.");
  return number;
}

/** One number, or a text model's two as `INPUT:OUTPUT`. */
export function parsePrice(text: string): UnitPrice {
  const [, input, output] = /^(.*):(.*)$/.exec(text) ?? [];
  return input === undefined || output === undefined
    ? parseNumber(text)
    : { input: parseNumber(input), output: parseNumber(output) };
}

/** Keys come from the environment only, since other users of a machine can read a command line. */
export function clientFor(command: Command, url: string, variable: string): Capstan {
  const key = process.env[variable];
  if (!key) command.error(`error: Set ${variable} to your key. \`capstan serve\` prints the demo keys.`);
  return new Capstan({ url, key });
}
