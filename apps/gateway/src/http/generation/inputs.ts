import { CapstanError } from "@capstan/protocol";
import { type Incoming, incomingBytes } from "../../media/bytes.ts";
import { decodeDataUri } from "../../media/data-uri.ts";
import { download } from "../../outbound/download.ts";
import type { KeyCaller } from "../access.ts";
import type { Exchange } from "../route.ts";

export const isDataUri = (reference: string): boolean => /^data:/i.test(reference);

/** Opens the media that a buyer named in `param`: a data URI, a URL, or the id of a file or a generation. */
export async function openInput(
  { env, settings }: Exchange,
  { account, key }: KeyCaller,
  reference: string,
  param: string,
): Promise<Incoming> {
  if (isDataUri(reference)) return incomingBytes(decodeDataUri(reference, param));
  if (/^https?:/i.test(reference)) return download(reference, param, settings);

  const stored = await account.locateMedia(key, reference.slice(0, 64), param);
  const object = await env.MEDIA.get(stored.key);
  if (!object) throw new CapstanError("gone", `The media in \`${param}\` was deleted.`, { param });
  return { stream: object.body, sizeBytes: object.size };
}
