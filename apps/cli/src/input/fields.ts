import { ChatInput, ImageInput, nearestName, VideoInput } from "@capstan/protocol";
import { z } from "zod";
import { jsonValue, parseJson } from "./json.ts";

export type Fields = Record<string, unknown>;

export interface FieldSpec {
  type?: string;
  description?: string;
  "x-media"?: string;
}

function specsOf(shape: z.ZodRawShape): Record<string, FieldSpec> {
  return Object(z.toJSONSchema(z.object(shape), { io: "input" }).properties);
}

export const VIDEO_FIELDS = specsOf(VideoInput.shape);
export const IMAGE_FIELDS = specsOf(ImageInput.shape);
export const TEXT_FIELDS = {
  system: { type: "string", description: "The system prompt." },
  ...specsOf(ChatInput.shape),
};

/** Every model's inputs. The gateway says which of them one model takes. */
export const FIELDS = new Map<string, FieldSpec>(
  Object.entries({ ...TEXT_FIELDS, ...IMAGE_FIELDS, ...VIDEO_FIELDS }),
);

const YES = /^(true|yes|y|on|1|x|wahr|vrai|verdadero|verdadeiro|vero|waar|ja|oui|s[ií]|sim)$/i;
const NO = /^(false|no|n|off|0|falsch|faux|falso|onwaar|nein|non|n[aã]o|nee)$/i;

export const isFields = (value: unknown): value is Fields =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** `Negative Prompt`, `negativePrompt` and `Duration (s)` as the API spells them. */
export function fieldName(heading: string): string {
  const name = heading
    .trim()
    .replace(/\s*[([](s|secs?|seconds)[)\]]$/i, "")
    .replace(/[\s-]+/g, "_");
  const plain = name.toLowerCase();
  const known = [...FIELDS.keys()].find((field) => field.replaceAll("_", "") === plain.replaceAll("_", ""));
  return known ?? (plain === "prompts" ? "prompt" : plain);
}

export function unknownField(name: string, others: string[]): string {
  const nearest = nearestName(name, [...FIELDS.keys(), ...others]);
  return `\`${name}\` is not an input of any model.${nearest ? ` Did you mean \`${nearest}\`?` : ""}`;
}

function wholeNumber(name: string, text: string): unknown {
  if (/^\d([.,]\d+)?e\+?\d+$/i.test(text))
    throw new Error(
      `\`${name}\` is ${text}, which a spreadsheet has rounded. Format the column as text, and type it again.`,
    );
  if (/^\d{1,3}[.,]000$/.test(text))
    throw new Error(
      `\`${name}\` is ${text}, which could be ${text.slice(0, -4)} or ${text.replace(/\D/, "")}. Write it with digits only.`,
    );
  const digits = /^[1-9]\d{0,2}([.,'’\s]\d{3})+([.,]00?)?$/.test(text)
    ? text.replace(/[.,]00?$/, "").replace(/\D/g, "")
    : text.replace(/[.,]0+$/, "");
  return /^[+-]?\d+$/.test(digits) ? Number(digits) : text;
}

/** No decimal input reaches 1,000, so a comma in one is never a thousands separator. */
function decimalNumber(text: string): unknown {
  const dotted = text.replace(/^([+-]?\d*),(?=\d)/, "$1.");
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(dotted) ? Number(dotted) : dotted;
}

/** The value of an input that was typed as text, in a flag or a cell. What it cannot read is left for the gateway to name. */
export function typedValue(name: string, typed: string): unknown {
  const text = typed.trim();
  const type = FIELDS.get(name)?.type;
  // A spreadsheet takes 16:9 for a time.
  if (name === "aspect_ratio") return text.replace(/^0?(\d+):0?(\d+)(:00)?$/, "$1:$2").replaceAll(",", ".");
  if (type === "string") return text;
  if (type === "integer") return wholeNumber(name, text.normalize("NFKC"));
  if (type === "number") return decimalNumber(text.normalize("NFKC"));
  if (type === "boolean") return YES.test(text) || (NO.test(text) ? false : text);
  if (!/^[[{]/.test(text)) return name === "loras" ? text.split(/[\s,;]+/) : text;
  try {
    return jsonValue(parseJson(text));
  } catch {
    throw new Error(`\`${name}\` is not valid JSON.`);
  }
}
