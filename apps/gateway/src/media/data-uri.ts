import { CapstanError } from "@capstan/protocol";

/** Takes either base64 alphabet, with or without padding and line breaks. The declared type is not trusted. */
export function decodeDataUri(uri: string, param: string): Uint8Array {
  const comma = uri.indexOf(",");
  if (comma !== -1 && uri.slice(0, comma).toLowerCase().endsWith(";base64")) {
    const encoded = uri.slice(comma + 1);
    try {
      return Uint8Array.fromBase64(encoded, { alphabet: /[-_]/.test(encoded) ? "base64url" : "base64" });
    } catch {
      // Reported below, like any other malformed URI.
    }
  }
  const message = `\`${param}\` is not a valid data URI. It should look like data:image/png;base64,iVBOR…`;
  throw new CapstanError("invalid_input", message, { param });
}
