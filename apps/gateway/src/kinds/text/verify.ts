import { LIMITS, TextReply, type TextWork, type Tokens } from "@capstan/protocol";
import type { Output } from "../../jobs/job.ts";
import { findShapeProblem } from "../../platform/json-shape.ts";
import { withMemory } from "../../platform/memory.ts";
import { formatBytes } from "../../platform/r2/bytes.ts";
import { mediaGoneError, type StoredObject } from "../../platform/r2/read.ts";
import { addChoices, countTokens, EMPTY_REPLY, firstChoiceText, KEPT_CHARACTERS } from "./tokens.ts";

/** The densest honest reply, which is one with log probabilities, stays within this at the largest size. */
const REPLY_SHAPE = { maxValues: 5_000_000, maxContainers: 800_000 };
/** A reply that is larger than this is parsed only once. It is stored again as parsed, and then served as it is. */
const REPARSED_BYTES = 256 * 1024;

function parseReply(text: string): TextReply | string | undefined {
  try {
    return findShapeProblem(text, REPLY_SHAPE) ?? TextReply.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

/** Reads a reply from R2. Returns undefined if it is not valid, or a string that says why it was not parsed. */
async function loadReply(bucket: R2Bucket, key: string): Promise<TextReply | string | undefined> {
  const object = await bucket.get(key);
  if (!object) throw mediaGoneError();
  return object.text().then(parseReply);
}

/** Reads a stored reply into memory, when there is room. Returns undefined if the file is not a valid reply. */
export async function readReply(
  bucket: R2Bucket,
  { key, sizeBytes }: StoredObject,
): Promise<TextReply | undefined> {
  const reply = await withMemory(sizeBytes, () => loadReply(bucket, key));
  return typeof reply === "string" ? undefined : reply;
}

/** The upload itself is erased when the job ends, as is every object whose key starts with the upload's. */
async function storeNormalized(bucket: R2Bucket, uploadKey: string, reply: TextReply): Promise<StoredObject> {
  const key = uploadKey.replace(/[^/]+$/, "reply-$&");
  const body = new Blob([JSON.stringify(reply)]);
  await bucket.put(key, body);
  return { key, sizeBytes: body.size };
}

/**
 * Checks an uploaded reply. Returns the job's output, or the reply's fault as the end of a sentence that
 * starts "The output".
 */
export async function verifyReply(
  bucket: R2Bucket,
  { key, sizeBytes }: StoredObject,
  work: TextWork,
  reported: Partial<Tokens> | undefined,
): Promise<Output | string> {
  if (sizeBytes > LIMITS.replyBytes) return `is over ${formatBytes(LIMITS.replyBytes)}`;
  return withMemory(sizeBytes, async () => {
    const reply = await loadReply(bucket, key);
    if (typeof reply === "string") return reply;
    const counted = countReply(reply, work, reported);
    if (typeof counted === "string") return counted;
    const isNormalized = reply !== undefined && sizeBytes > REPARSED_BYTES;
    const stored = isNormalized ? await storeNormalized(bucket, key, reply) : { key, sizeBytes };
    const items = [{ ...stored, contentType: "application/json", thumbnail: null }];
    return { items, ...counted, ...(isNormalized && { isNormalized }) };
  });
}

/** Compares a reply with its plan, and returns its billable tokens and its text, or its fault. */
function countReply(
  reply: TextReply | undefined,
  { mode, plan }: TextWork,
  reported: Partial<Tokens> | undefined,
): Pick<Output, "tokens" | "overcount" | "text"> | string {
  if (mode === "embedding") {
    if (!reply || !("data" in reply) || reply.data.length !== plan.count)
      return `is not JSON with ${plan.count} embeddings in \`data\``;
    return countTokens(plan, EMPTY_REPLY, reported);
  }
  const field = mode === "chat" ? "message" : "text";
  const choices = reply && "choices" in reply ? reply.choices : [];
  if (choices.length !== plan.count || choices.some((choice) => choice[field] === undefined))
    return `is not JSON with ${plan.count} \`choices\`, each with its \`${field}\``;
  const counted = countTokens(plan, addChoices(EMPTY_REPLY, choices), reported);
  return { ...counted, text: firstChoiceText(choices).slice(0, KEPT_CHARACTERS) };
}
