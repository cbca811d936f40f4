import { CapstanError, LIMITS } from "@capstan/protocol";
import { isIn, type Job } from "../../jobs/job.ts";
import { KEPT_CHARACTERS } from "../../kinds/text/tokens.ts";
import { formatBytes } from "../../platform/r2/bytes.ts";
import { mediaGoneError } from "../../platform/r2/read.ts";
import type { KeyCaller } from "../http/access.ts";
import { reserveMemory } from "../http/buffering.ts";
import { forCustomer } from "../http/customer.ts";
import type { RequestContext } from "../http/route.ts";
import { withMovedText } from "../jobs/moved-text.ts";
import { listReferences, type Reference, type Resolve, SEND_WHOLE_ITEMS } from "./input.ts";
import type { ResponseRequest } from "./request.ts";

/** Each reference costs a call to the `Account`, and may cost a read from R2. */
const MAX_REFERENCES = 256;
const READS_AT_ONCE = 16;

/** Something that the caller may see, and that has not been read into memory yet. */
interface Found {
  sizeBytes: number;
  read(): Promise<string>;
}

const completedText = (job: Job): string | undefined =>
  isIn(job, "completed") ? job.state.output.text : undefined;

async function findMessage(bucket: R2Bucket, { account, key }: KeyCaller, id: string): Promise<Found> {
  const { job } = await account.getJob(key, id);
  async function read(): Promise<string> {
    const text = completedText(await withMovedText(bucket, job));
    if (text && text.length < KEPT_CHARACTERS) return text;
    const cause = text ? "keeps only the start of its reply" : "has no finished text";
    throw new CapstanError("invalid_input", `Generation ${id} ${cause}.`);
  }
  return { sizeBytes: job.movedText?.sizeBytes ?? completedText(job)?.length ?? 0, read };
}

async function findImage(bucket: R2Bucket, { account, key }: KeyCaller, id: string): Promise<Found> {
  const file = await account.getFile(key, id);
  if (file.type !== "image") throw new CapstanError("invalid_input", `File ${id} is not an image.`);
  async function read(): Promise<string> {
    const object = await bucket.get(file.key);
    if (!object) throw mediaGoneError();
    return `data:${file.contentType};base64,${(await object.bytes()).toBase64()}`;
  }
  return { sizeBytes: Math.ceil(file.sizeBytes / 3) * 4, read };
}

function withParam(error: unknown, { type, param }: Reference): unknown {
  if (!(error instanceof CapstanError) || !["not_found", "gone", "invalid_input"].includes(error.code))
    return error;
  const advice = type === "message" ? ` ${SEND_WHOLE_ITEMS}` : "";
  return new CapstanError(error.code, `\`${param}\`: ${error.message}${advice}`, { param });
}

/** Does `work` for a few references at a time. A refusal names the reference's field. */
async function mapReferences<Entry extends Reference, Result>(
  entries: Entry[],
  work: (entry: Entry) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let start = 0; start < entries.length; start += READS_AT_ONCE) {
    const group = entries.slice(start, start + READS_AT_ONCE);
    const working = group.map((entry) =>
      work(entry).catch((error) => Promise.reject(withParam(error, entry))),
    );
    results.push(...(await Promise.all(working)));
  }
  return results;
}

/**
 * Reads the earlier messages and the uploaded images that a request names. A request for a customer can name only
 * that customer's. Together with the request, they must fit the limit on a request's size.
 */
export async function readReferences(
  context: RequestContext,
  caller: KeyCaller,
  request: ResponseRequest,
): Promise<Resolve> {
  const references = listReferences(request.input);
  if (references.length > MAX_REFERENCES) {
    const message = `\`input\` may refer to at most ${MAX_REFERENCES} messages and files. ${SEND_WHOLE_ITEMS}`;
    throw new CapstanError("invalid_input", message, { param: "input" });
  }
  const reader = forCustomer(caller, request.customer_id);
  const found = await mapReferences(references, async (reference) => {
    const find = reference.type === "message" ? findMessage : findImage;
    return { ...reference, ...(await find(context.env.MEDIA, reader, reference.id)) };
  });
  if (found.length > 0) {
    const sizeBytes = found.reduce((sum, each) => sum + each.sizeBytes, JSON.stringify(request).length);
    if (sizeBytes > LIMITS.generationBytes) {
      const message = `With the messages and files that it refers to, this request is over ${formatBytes(LIMITS.generationBytes)}.`;
      throw new CapstanError("payload_too_large", message, { param: "input" });
    }
    await reserveMemory(context.request, sizeBytes);
  }
  const texts = new Map(
    await mapReferences(found, async ({ param, read }) => [param, await read()] as const),
  );
  return ({ param }) => {
    const text = texts.get(param);
    if (text === undefined) throw new Error("A reference was not read");
    return text;
  };
}
