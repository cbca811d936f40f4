import type { Fields } from "../../platform/fields.ts";
import { unsupported } from "../jobs/translate.ts";

/** These are the OpenAI routes that Capstan does not have, each with what to use instead. */
const UNSUPPORTED_ROUTES: [RegExp, string][] = [
  [
    /^\/v1\/(responses\/|conversations\b)/,
    "stored responses or conversations. Send the whole conversation in the `input` of POST /v1/responses",
  ],
  [
    /^\/v1\/videos\/(edits|[^/]+\/remix)$/,
    "remixing or editing a video. POST /v1/generations has `retake` and video to video",
  ],
  [/^\/v1\/videos\/characters/, "characters. Use `input_reference` to start from an image"],
  [/^\/v1\/images\/variations$/, "variations. Use POST /v1/images/edits with a prompt"],
  [
    /^\/v1\/(audio|moderations|assistants|threads|batches|fine_tuning|realtime|vector_stores)\b/,
    "this part of OpenAI's API",
  ],
];

/**
 * Returns the message for a path that is one of OpenAI's unsupported routes,
 * and undefined for any other path.
 */
export function explainUnsupportedRoute(path: string): string | undefined {
  const feature = UNSUPPORTED_ROUTES.find(([pattern]) => pattern.test(path))?.[1];
  return feature && `Capstan does not support ${feature}.`;
}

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
