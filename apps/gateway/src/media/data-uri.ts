import { CapstanError } from "@capstan/protocol";

/** A browser's recorder writes commas before this, as in `data:video/webm;codecs=vp8,opus;base64,`. */
const END_OF_TYPE = /;\s*base64\s*,/i;

/** Takes either base64 alphabet, with or without padding and line breaks. The declared type is not trusted. */
export function decodeDataUri(uri: string, param: string): Uint8Array {
  const marker = END_OF_TYPE.exec(uri);
  if (marker) {
    const encoded = uri.slice(marker.index + marker[0].length);
    try {
      return Uint8Array.fromBase64(encoded, { alphabet: /[-_]/.test(encoded) ? "base64url" : "base64" });
    } catch {
      // Reported below, like any other malformed URI.
    }
  }
  const message = `\`${param}\` is not a valid data URI. It should look like data:image/png;base64,iVBOR…`;
  throw new CapstanError("invalid_input", message, { param });
}
