import { InvalidArgumentError, Option } from "commander";

/** Each flag has a variable named after it. */
export function option(flags: string, description: string): Option {
  const created = new Option(flags, description);
  return created.env(`CAPSTAN_${created.name().toUpperCase().replaceAll("-", "_")}`);
}

/** Compose files and shells hand over a variable that is not set as an empty one. */
export const unlessEmpty =
  (parse: (text: string) => unknown) =>
  (text: string): unknown =>
    text === "" ? text : parse(text);

export function parseSwitch(text: string): boolean {
  if (/^(on|true|yes|1)$/i.test(text)) return true;
  if (/^(off|false|no|0)$/i.test(text)) return false;
  throw new InvalidArgumentError("It must be on or off.");
}
