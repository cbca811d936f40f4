import { CapstanError, LIMITS } from "@capstan/protocol";
import type { Idempotency } from "../../platform/durable/idempotency.ts";
import { sha256 } from "../../platform/hmac.ts";

const HEADER = "Idempotency-Key";
const PIECE_CHARACTERS = 2 ** 18;

/**
 * Returns the request's `Idempotency-Key`, if it has one. The standard puts the key in quotes and most
 * clients do not, so both forms are accepted.
 */
export function readIdempotencyKey(request: Request): string | undefined {
  const key = request.headers.get(HEADER)?.replace(/^"(.*)"$/, "$1");
  if (key === "" || (key && key.length > LIMITS.idempotencyKeyCharacters)) {
    const message = `${HEADER} must be 1 to ${LIMITS.idempotencyKeyCharacters} characters.`;
    throw new CapstanError("invalid_input", message, { param: HEADER });
  }
  return key;
}

const withSortedKeys = (_: string, value: unknown): unknown =>
  typeof value === "object" && value !== null && !Array.isArray(value)
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;

/**
 * Hashes an idempotency key and the request's `content`, which must be the same in a repeat. The order of the
 * fields in `content` does not matter.
 */
export async function hashIdempotency(request: Request, key: string, content: unknown): Promise<Idempotency> {
  return {
    key: await sha256(`${new URL(request.url).pathname}\n${key}`),
    fingerprint: await sha256(JSON.stringify(content, withSortedKeys)),
  };
}

/**
 * Replaces each long string in `content`, such as a data URI, with the hashes of its pieces. Hashing the result needs
 * no copy of a large body.
 */
export async function shortenStrings(content: unknown): Promise<unknown> {
  if (typeof content === "string" && content.length > PIECE_CHARACTERS) {
    const hashes: string[] = [];
    for (let start = 0; start < content.length; start += PIECE_CHARACTERS)
      hashes.push(await sha256(content.slice(start, start + PIECE_CHARACTERS)));
    return { hashes };
  }
  if (typeof content !== "object" || content === null) return content;
  const entries: [string, unknown][] = [];
  for (const [name, value] of Object.entries(content)) entries.push([name, await shortenStrings(value)]);
  return Array.isArray(content) ? entries.map(([, value]) => value) : Object.fromEntries(entries);
}

/**
 * Returns the hashes that identify a repeat of the request,
 * or null if the caller sent no idempotency key.
 */
export async function readIdempotency(request: Request, content: unknown): Promise<Idempotency | null> {
  const key = readIdempotencyKey(request);
  return key === undefined ? null : hashIdempotency(request, key, content);
}

/**
 * Works like `readIdempotency`, but makes up a key if the caller sent none. Use it for a Durable Object call
 * that the Worker itself may retry, and that has no id of its own by which to recognise a repeat.
 */
export const idempotencyOrRandom = (request: Request, content: unknown): Promise<Idempotency> =>
  hashIdempotency(request, readIdempotencyKey(request) ?? crypto.randomUUID(), content);
