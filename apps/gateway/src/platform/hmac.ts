const encoder = new TextEncoder();

/**
 * Caches the imported key for each of the gateway's few secrets.
 * A `CryptoKey` is a plain value, so requests may share it.
 */
const keys = new Map<string, CryptoKey>();

/**
 * Computes an HMAC-SHA256.
 * `purpose` is signed too, so a signature made for one use is not valid for another.
 */
export async function hmac(secret: string, purpose: string, message: string): Promise<Uint8Array> {
  let key = keys.get(secret);
  if (!key) {
    const algorithm = { name: "HMAC", hash: "SHA-256" };
    key = await crypto.subtle.importKey("raw", encoder.encode(secret), algorithm, false, ["sign"]);
    keys.set(secret, key);
  }
  return new Uint8Array(await crypto.subtle.sign("HMAC", key, encoder.encode(`${purpose}\n${message}`)));
}

export const toHex = (bytes: ArrayBuffer): string =>
  Array.from(new Uint8Array(bytes), (byte) => byte.toString(16).padStart(2, "0")).join("");

export async function sha256(data: string | Blob): Promise<string> {
  const bytes = typeof data === "string" ? encoder.encode(data) : await data.arrayBuffer();
  return toHex(await crypto.subtle.digest("SHA-256", bytes));
}

/** Compares two secrets in a time that does not depend on where they differ. */
export function equalSecrets(a: string, b: string): boolean {
  const [left, right] = [encoder.encode(a), encoder.encode(b)];
  return left.length === right.length && crypto.subtle.timingSafeEqual(left, right);
}
