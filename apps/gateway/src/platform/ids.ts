/**
 * Crockford's base 32 in lower case.
 * No letter in it looks like a digit, and a double click selects a whole id.
 */
const ALPHABET = "0123456789abcdefghjkmnpqrstvwxyz";

export const ID_CHARACTERS = 20;

export type IdPrefix =
  | "org"
  | "cus"
  | "key"
  | "tok"
  | "gen"
  | "file"
  | "txn"
  | "upload"
  | "wh"
  | "evt"
  | "dlv"
  | "audit"
  | "req"
  | "rep"
  | "top"
  | "pay"
  | "bak"
  | "usr"
  | "inv";

/** Turns each of the first `length` bytes into one character, and so keeps five bits of each. */
export const encodeBase32 = (bytes: Uint8Array, length: number): string =>
  Array.from(bytes.subarray(0, length), (byte) => ALPHABET[byte % ALPHABET.length]).join("");

export const randomBytes = (length: number): Uint8Array => crypto.getRandomValues(new Uint8Array(length));

export const newId = (prefix: IdPrefix, bytes = randomBytes(ID_CHARACTERS)): string =>
  `${prefix}_${encodeBase32(bytes, ID_CHARACTERS)}`;

/** Returns a number from 0 up to 1. Unlike those of `Math.random`, it cannot be worked out from earlier ones. */
export const secureRandom = (): number => (crypto.getRandomValues(new Uint32Array(1))[0] ?? 0) / 2 ** 32;

/** Tests whether text could be an id, and so is safe to send to Postgres, which refuses some characters. */
export const isId = (id: string): boolean => /^\w{1,64}$/.test(id);
