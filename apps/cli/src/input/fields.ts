import { nearestName } from "@capstan/protocol";
import { z } from "zod";
import { KINDS } from "../kinds/index.ts";
import type { Fields } from "../kinds/kind.ts";
import { jsonValue, parseJson } from "./json.ts";
import { type Clock, isDate, parseClock, restoreRatio } from "./times.ts";

/** An input's value cannot be used. `param` names the input, as it does in the gateway's errors. */
export class ValueError extends Error {
  readonly param: string;

  constructor(param: string, message: string) {
    super(message);
    this.param = param;
  }
}

export interface FieldSpec {
  type?: string;
  description?: string;
  "x-media"?: string;
}

function toFieldSpecs(shape: z.ZodRawShape): Record<string, FieldSpec> {
  return Object(z.toJSONSchema(z.object(shape), { io: "input" }).properties);
}

/**
 * The inputs of every kind of job. The gateway decides which of them a given model takes.
 * The kinds are read last to first, so that the first one's description of a shared input is kept.
 */
export const FIELDS = new Map<string, FieldSpec>(
  Object.values(KINDS)
    .toReversed()
    .flatMap(({ inputs }) => Object.entries(toFieldSpecs(inputs))),
);

/** The inputs that say what to make: `prompt`, and those that can take its place. */
export const MAIN_INPUTS = Object.values(KINDS).flatMap(({ mainInputs }) => mainInputs);

const YES = /^(true|yes|y|on|1|x|wahr|vrai|verdadero|verdadeiro|vero|waar|ja|oui|s[ií]|sim)$/i;
const NO = /^(false|no|n|off|0|falsch|faux|falso|onwaar|nein|non|n[aã]o|nee)$/i;

export const isFields = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/**
 * Converts a heading such as `Negative Prompt`, `negativePrompt` or `Duration (s)` to the API's name for the
 * input.
 */
export function toFieldName(heading: string): string {
  const name = heading
    .normalize("NFKC")
    .trim()
    .replace(/\s*[([](s|secs?|seconds)[)\]]$/i, "")
    .replace(/[\s-]+/g, "_");
  const plain = name.toLowerCase();
  const known = [...FIELDS.keys()].find((field) => field.replaceAll("_", "") === plain.replaceAll("_", ""));
  return known ?? (plain === "prompts" ? "prompt" : plain);
}

export function describeUnknownField(name: string, others: string[]): string {
  const nearest = nearestName(name, [...FIELDS.keys(), ...others]);
  return `\`${name}\` is not an input of any model.${nearest ? ` Did you mean \`${nearest}\`?` : ""}`;
}

function parseWholeNumber(name: string, text: string): unknown {
  if (/^\d([.,]\d+)?e\+?\d+$/i.test(text))
    throw new ValueError(
      name,
      `\`${name}\` is a number that a spreadsheet has rounded. Format the column as text, and type it again.`,
    );
  if (/^\d{1,3}[.,]000$/.test(text))
    throw new ValueError(
      name,
      `\`${name}\` could be ${text.slice(0, -4)} or ${text.replace(/\D/, "")}. Write it with digits only.`,
    );
  const digits = /^[1-9]\d{0,2}([.,'’\s]\d{3})+([.,]00?)?$/.test(text)
    ? text.replace(/[.,]00?$/, "").replace(/\D/g, "")
    : text.replace(/[.,]0+$/, "");
  return /^[+-]?\d+$/.test(digits) ? Number(digits) : text;
}

/** No decimal input reaches 1,000, so a comma in one is never a thousands separator. */
function parseDecimalNumber(text: string): unknown {
  const dotted = text.replace(/^([+-]?\d*),(?=\d)/, "$1.");
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(dotted) ? Number(dotted) : dotted;
}

/** Reads 0:05 and 0:00:05 as 5 seconds. A spreadsheet saves a typed 0:05 as 0:05:00, so that has two meanings. */
function toSeconds(name: string, [first, second, third]: Clock): number {
  const short = first * 60 + second;
  if (third === 0 && short > 0)
    throw new ValueError(
      name,
      `\`${name}\` could be ${short} or ${short * 60} seconds. Write it as a number of seconds.`,
    );
  return third === undefined ? short : short * 60 + third;
}

/**
 * Parses an input that was typed as text in a flag or a cell. Text that cannot be parsed is passed on, so
 * that the gateway reports the error.
 */
export function parseFieldValue(name: string, typed: string): unknown {
  const text = typed.trim();
  const type = FIELDS.get(name)?.type;
  if (
    (name === "aspect_ratio" || type === "number" || (type === "integer" && /[^\d.]/.test(text))) &&
    isDate(text)
  )
    throw new ValueError(
      name,
      `\`${name}\` is a date, which a spreadsheet may have made of what was typed. Format the column as text, and type it again.`,
    );
  if (name === "aspect_ratio") return restoreRatio(text);
  const clock = name === "duration" && parseClock(text);
  if (clock) return toSeconds(name, clock);
  if (type === "string") return text;
  if (type === "integer") return parseWholeNumber(name, text.normalize("NFKC"));
  if (type === "number") return parseDecimalNumber(text.normalize("NFKC"));
  if (type === "boolean") return YES.test(text) || (NO.test(text) ? false : text);
  if (!/^[[{]/.test(text)) return name === "loras" ? text.split(/[\s,;]+/) : text;
  try {
    return jsonValue(parseJson(text));
  } catch {
    throw new ValueError(name, `\`${name}\` is not valid JSON.`);
  }
}
