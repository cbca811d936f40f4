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
