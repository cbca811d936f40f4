/** The deepest media field is in an object in a list, as a keyframe's image is. */
const MAX_MEDIA_DEPTH = 2;

/**
 * Replaces the links to uploaded files in a field's value with those files' ids.
 * `findId` returns undefined for a string that is not such a link.
 */
export function replaceFileLinks(
  value: unknown,
  findId: (text: string) => string | undefined,
  depth = 0,
): unknown {
  if (typeof value === "string") return findId(value) ?? value;
  if (typeof value !== "object" || value === null || depth >= MAX_MEDIA_DEPTH) return value;
  const replace = (item: unknown) => replaceFileLinks(item, findId, depth + 1);
  if (Array.isArray(value)) return value.map(replace);
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, replace(item)]));
}
