import type { FileRecord, NewFile } from "../account/files.ts";
import { newId } from "../ids.ts";
import type { Incoming } from "../media/bytes.ts";
import { ingest } from "../media/ingest.ts";
import { fileKey } from "../media/keys.ts";
import type { KeyCaller } from "./access.ts";
import { idempotencyOf } from "./idempotency.ts";
import type { Exchange } from "./route.ts";

export type Upload = { incoming: Incoming } & Pick<NewFile, "filename" | "sha256" | "metadata">;

/** `receive` reads the body, which is not touched until the key is known to be good. */
export async function storeUpload(
  { env: { MEDIA }, request }: Exchange,
  { account, key, organizationId }: KeyCaller,
  receive: () => Promise<Upload>,
): Promise<FileRecord> {
  const id = newId("file");
  await account.stageFile(key, id);
  const { incoming, ...details } = await receive();
  const media = await ingest(MEDIA, fileKey(organizationId, id), incoming, "file");
  const idempotency = await idempotencyOf(request, [details.filename, (await MEDIA.head(media.key))?.etag]);
  const file = await account.addFile(key, { ...media, ...details, id }, idempotency);
  if (file.id !== id) await MEDIA.delete(media.key);
  return file;
}

export async function eraseFile({ env }: Exchange, { account, key }: KeyCaller, id: string): Promise<void> {
  await env.MEDIA.delete((await account.deleteFile(key, id)).key);
}
