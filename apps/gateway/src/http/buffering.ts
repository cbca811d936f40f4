// An isolate has 128 MB for all of its requests, and parsing a body takes a few times the body's size.
import { type Allowance, checkSize, incomingBody, PieceReader } from "../media/bytes.ts";

const SMALL_BYTES = 1024 * 1024;
const SHARED_BYTES = 24 * 1024 * 1024;
/** By then a body has been stored or refused. It also frees the turn of a request that was torn down. */
const TURN_MS = 10_000;
/** One request cannot be woken by another, so it looks again. */
const LOOK_AGAIN_MS = 20;

const turns = new Map<Request, { sizeBytes: number; untilMs: number }>();

async function awaitTurn(request: Request, sizeBytes: number): Promise<void> {
  for (;;) {
    for (const [other, { untilMs }] of turns) if (untilMs <= Date.now()) turns.delete(other);
    const takenBytes = turns.values().reduce((sum, turn) => sum + turn.sizeBytes, 0);
    if (takenBytes === 0 || takenBytes + sizeBytes <= SHARED_BYTES) break;
    await new Promise((resolve) => setTimeout(resolve, LOOK_AGAIN_MS));
  }
  turns.set(request, { sizeBytes, untilMs: Date.now() + TURN_MS });
}

export const endTurn = (request: Request): void => void turns.delete(request);

/** Reads a request's whole body, and stops as soon as it is past its allowance. Large bodies take turns. */
export async function bufferBody(request: Request, allowance: Allowance): Promise<Uint8Array> {
  const { stream, sizeBytes } = incomingBody(request);
  checkSize(sizeBytes, allowance);
  // HTTP ends a body at its stated length, so the runtime can read this one in a single step.
  if (sizeBytes !== null && sizeBytes <= SMALL_BYTES) return request.bytes();
  const reader = new PieceReader(stream);
  let bytes = await reader.read(Math.min(SMALL_BYTES, allowance.maxBytes) + 1);
  if (bytes.length > SMALL_BYTES && bytes.length <= allowance.maxBytes) {
    await awaitTurn(request, sizeBytes ?? allowance.maxBytes);
    bytes = await new PieceReader(reader.rest(bytes)).read(allowance.maxBytes + 1);
  }
  checkSize(bytes.length, allowance);
  return bytes;
}
