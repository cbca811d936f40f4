import { type Fields, unsupported } from "../translation.ts";

/** OpenAI names media as a file, `{image_url}`, `{file_id}` or `{id}`. Anything else is left for the input's own check. */
export function referenceOf(given: unknown, param: string): unknown {
  if (Array.isArray(given)) {
    if (given.length > 1) throw unsupported(param, "more than one input image");
    return referenceOf(given[0], param);
  }
  if (typeof given !== "object" || given === null) return given ?? undefined;
  const { image_url, file_id, id, url }: Fields = { ...given };
  return referenceOf(image_url ?? file_id ?? id ?? url ?? 0, param);
}
