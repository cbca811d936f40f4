import { nearestName } from "@capstan/protocol";
import type { Fields } from "../platform/fields.ts";
import type { Draft } from "./draft.ts";
import { type FieldTable, MISSING_FOR_ALL, type MissingFeature, NAMED_SIZES } from "./table.ts";

/** A name of any other form is not repeated, because it could be a value that was sent in the wrong place. */
const SHOWN_NAME = /^[A-Za-z_][\w.-]{0,39}$/;
const MAX_COMPARED_CHARACTERS = 64;

export const shownName = (name: string): string => (SHOWN_NAME.test(name) ? name : "(name not shown)");

/** A form sends every value as text, so values are compared as text. */
function isAmong(value: unknown, listed: readonly unknown[]): boolean {
  if (Array.isArray(value)) return value.every((item) => !Array.isArray(item) && isAmong(item, listed));
  if (typeof value === "object" || String(value).length > MAX_COMPARED_CHARACTERS) return false;
  const text = String(value).trim().toLowerCase();
  return listed.some((each) =>
    typeof each === "number" ? text !== "" && Number(text) === each : String(each).toLowerCase() === text,
  );
}

const isDimension = (value: unknown): boolean => typeof value === "number" || typeof value === "string";

function toSize(value: unknown): unknown {
  if (typeof value === "string") return NAMED_SIZES.get(value) ?? value;
  const { width, height, ...rest }: Fields = typeof value === "object" ? { ...value } : {};
  return isDimension(width) && isDimension(height) && Object.keys(rest).length === 0
    ? `${width}x${height}`
    : value;
}

/** Returns the field and the value that are meant, where other services write a value in another way. */
function respell(field: string, value: unknown, name: string): [string, unknown] {
  if (field === "audio" && typeof value === "string" && isAmong(value, [true, false]))
    return [field, isAmong(value, [true])];
  // Replicate's models use `audio` both for a sound file and for the switch that turns sound on.
  if (name === "audio" && typeof value === "string") return ["source_audio", value];
  if (field === "resolution" && typeof value === "string" && /^\d{1,5}[x×*]\d{1,5}$/i.test(value))
    return ["size", value];
  return [field, field === "size" ? toSize(value) : value];
}

function declineMissing(
  draft: Draft,
  name: string,
  value: unknown,
  { accepted, advice }: MissingFeature,
): void {
  if (accepted === "any" || isAmong(value, accepted)) return;
  draft.decline(
    name,
    accepted.length > 0 ? "is not supported with this value" : "is not supported",
    `${advice}.`,
  );
}

/** Suggests a field only for a misspelling. A longer name that contains one, such as `style_image`, is something else. */
function suggestField(name: string, known: string[]): string | undefined {
  const nearest = nearestName(name, known);
  return nearest && !(name.toLowerCase().includes(nearest) && name.length > nearest.length + 2)
    ? nearest
    : undefined;
}

function declineUnknown(draft: Draft, name: string, own: string[], aliases: string[]): void {
  // Looking for a suggestion is the slow part, and a body may have many thousands of fields.
  const nearest = draft.isFull ? undefined : suggestField(name, [...own, ...aliases]);
  const list = draft.unhonoured === "refuse" ? `Use: ${own.join(", ")}.` : "";
  draft.decline(shownName(name), "is not a known field", nearest ? `Did you mean \`${nearest}\`?` : list);
}

/** Puts each field in the draft under Capstan's name. `own` lists the fields that the request may have. */
export function renameFields(draft: Draft, fields: Fields, own: string[], table: FieldTable): void {
  const usable = [...own, ...table.converted];
  const aliases = new Map(
    usable.flatMap((field) => (table.aliases[field] ?? []).map((alias) => [alias, field] as const)),
  );
  const otherNames = [...table.converted, ...aliases.keys()];
  const features = [...table.missing, ...MISSING_FOR_ALL];

  for (const [name, sent] of Object.entries(fields)) {
    const isOwn = own.includes(name);
    if (sent === undefined || sent === null || (sent === "" && !isOwn)) continue;
    const named = usable.includes(name) ? name : aliases.get(name);
    if (named === undefined) {
      const feature = features.find(({ names }) => names.includes(name));
      if (feature) declineMissing(draft, name, sent, feature);
      else declineUnknown(draft, name, own, otherNames);
      continue;
    }
    const [field, value] = respell(named, sent, name);
    const unset = table.unset[field];
    if (!unset || !isAmong(value, unset)) draft.set(field, value, name);
  }
}
