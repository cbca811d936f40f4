import type { Fields } from "../../platform/fields.ts";
import { unsupported } from "../jobs/translate.ts";

const MEDIA_FIELDS = ["input_reference", "image", "images", "image_url", "video"];

/**
 * Returns the reference in a media field. OpenAI's clients send a file, `{image_url}`, `{file_id}` or `{id}`.
 * Any other value is left for the validation of the input to refuse.
 */
export function toMediaReference(value: unknown, param: string): unknown {
  if (Array.isArray(value)) {
    if (value.length > 1) throw unsupported(param, "more than one input image");
    return toMediaReference(value[0], param);
  }
  if (typeof value !== "object" || value === null) return value ?? undefined;
  const { image_url, file_id, id, url }: Fields = { ...value };
  return toMediaReference(image_url ?? file_id ?? id ?? url ?? 0, param);
}

export const withMediaReferences = (fields: Fields): Fields => ({
  ...fields,
  ...Object.fromEntries(MEDIA_FIELDS.map((name) => [name, toMediaReference(fields[name], name)])),
});
