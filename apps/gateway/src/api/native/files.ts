import {
  CapstanError,
  CustomerId,
  DeletedFile,
  FileListQuery,
  Filename,
  FileUploadQuery,
  listSchema,
  parseInput,
  StoredFile,
} from "@capstan/protocol";
import { z } from "zod";
import type { FileRecord, NewFile } from "../../account/files/files.ts";
import { ingest } from "../../media/ingest.ts";
import { verifyLink } from "../../media/links.ts";
import { newId } from "../../platform/ids.ts";
import { type Incoming, incomingBody, incomingBytes } from "../../platform/r2/bytes.ts";
import { serveMedia } from "../../platform/r2/serve.ts";
import { fileKey } from "../../platform/r2/store.ts";
import { isoTime, unixSeconds } from "../../platform/time.ts";
import { anyone, jobReader, jobSubmitter, type KeyCaller } from "../http/access.ts";
import { forCustomer } from "../http/customer.ts";
import { isForm, readForm } from "../http/form.ts";
import { readIdempotency } from "../http/idempotency.ts";
import { isOpenaiClient } from "../http/openai-client.ts";
import { presentPage, type RequestContext, route } from "../http/route.ts";
import { requestLinker } from "../jobs/generation.ts";
import { storageNeed, withCleanUp } from "../jobs/staging.ts";

/** Reads an upload, which is either the whole body or the only file in a multipart form. */
async function readFileUpload(context: RequestContext, filename: string | undefined): Promise<FileUpload> {
  const { request } = context;
  if (!isForm(request)) return { incoming: incomingBody(request), filename: filename ?? null };
  const form = await readForm(context);
  const [file, ...others] = [...form.values()].filter((value) => value instanceof File);
  if (!file || others.length > 0) {
    throw new CapstanError("invalid_input", "The form must hold exactly one file, in the field `file`.", {
      param: "file",
    });
  }
  return {
    incoming: incomingBytes(file),
    filename: filename ?? Filename.safeParse(file.name).data ?? null,
    customerId: readFormCustomer(form),
  };
}

export const readFormCustomer = (form: FormData): string | undefined =>
  parseInput(CustomerId.optional(), form.get("customer_id") ?? undefined, "customer_id");

const presentFile = async (context: RequestContext, file: FileRecord): Promise<StoredFile> => ({
  id: file.id,
  object: "file",
  filename: file.filename,
  customer_id: file.customer?.externalId ?? null,
  content_type: file.contentType,
  size_bytes: file.sizeBytes,
  type: file.type,
  width: file.type === "audio" ? null : file.width,
  height: file.type === "audio" ? null : file.height,
  duration_seconds: file.type === "image" ? null : Number(file.durationSeconds.toFixed(3)),
  url: await requestLinker(context)(file, file.id, file.expiresMs),
  created_at: isoTime(file.createdMs),
  expires_at: isoTime(file.expiresMs),
});

/** OpenAI's clients need times as Unix seconds, where everyone else has been given text. */
const toOpenaiFile = (file: StoredFile) => ({
  ...file,
  filename: file.filename ?? file.id,
  bytes: file.size_bytes,
  purpose: "user_data",
  status: "processed",
  created_at: unixSeconds(Date.parse(file.created_at)),
  expires_at: unixSeconds(Date.parse(file.expires_at)),
});

const OPENAI_NOTE =
  "OpenAI's clients also get `bytes`, `purpose` and `status`, and get the times as Unix seconds.";

async function replyWithFile(context: RequestContext, record: FileRecord): Promise<StoredFile | Response> {
  const file = await presentFile(context, record);
  return isOpenaiClient(context.request) ? Response.json(toOpenaiFile(file)) : file;
}

export type FileUpload = { incoming: Incoming; customerId?: string } & Pick<
  NewFile,
  "filename" | "sha256" | "metadata"
>;

/**
 * Stores an uploaded file.
 * `readUpload` reads the body, and is called only after the `Account` has accepted the key.
 * `givenId` is an id that the client was given before the upload. It works once.
 */
export async function storeUpload(
  context: RequestContext,
  caller: KeyCaller,
  readUpload: () => Promise<FileUpload>,
  givenId?: string,
): Promise<FileRecord> {
  const { account, organizationId } = caller;
  const { env, request } = context;
  const id = givenId ?? newId("file");
  const objectKey = fileKey(organizationId, id);
  const need = storageNeed(incomingBody(request).sizeBytes);
  if (givenId) await account.stageFileOnce(caller.key, id, need, newId("req"));
  else await account.stageFile(caller.key, id, need);
  async function store(): Promise<FileRecord> {
    const { incoming, customerId, ...details } = await readUpload();
    const { key } = forCustomer(caller, customerId);
    const media = await ingest(env.MEDIA, objectKey, incoming, "file");
    const idempotency = await readIdempotency(request, [
      details.filename,
      (await env.MEDIA.head(objectKey))?.etag,
    ]);
    return account.addFile(key, { ...media, ...details, id }, idempotency).catch(async (error) => {
      // A refusal proves that there is no file. The staging may have expired, and would then not erase it.
      if (error instanceof CapstanError) await env.MEDIA.delete(objectKey);
      throw error;
    });
  }
  return withCleanUp(context, store(), (file) => file?.id !== id && account.discardStagedMedia(objectKey));
}

export async function eraseFile(
  { env }: RequestContext,
  { account, key }: KeyCaller,
  id: string,
): Promise<void> {
  await env.MEDIA.delete((await account.deleteFile(key, id)).key);
}

export const fileRoutes = [
  route({
    id: "uploadFile",
    method: "POST",
    path: "/v1/files",
    summary: "Upload an input",
    description: `An image, a video or a sound, as the whole body or in a form. Use its id in any media field of \`input\`. A key that may run no job is refused. ${OPENAI_NOTE}`,
    access: jobSubmitter,
    idempotent: true,
    query: FileUploadQuery,
    rawBody: ["multipart/form-data", "application/octet-stream"],
    reply: StoredFile,
    async handle({ caller, query: { filename, customer_id }, ...context }) {
      const readUpload = () => readFileUpload(context, filename);
      return replyWithFile(context, await storeUpload(context, forCustomer(caller, customer_id), readUpload));
    },
  }),

  route({
    id: "listFiles",
    method: "GET",
    path: "/v1/files",
    summary: "List files, newest first",
    description: OPENAI_NOTE,
    access: jobReader,
    query: FileListQuery,
    reply: listSchema(StoredFile),
    async handle({ caller, query, ...context }) {
      const page = await caller.account.listFiles(caller.key, query);
      const items = await Promise.all(page.items.map((file) => presentFile(context, file)));
      return isOpenaiClient(context.request)
        ? Response.json(presentPage({ ...page, items: items.map(toOpenaiFile) }))
        : presentPage({ ...page, items });
    },
  }),

  route({
    id: "getFile",
    method: "GET",
    path: "/v1/files/{id}",
    summary: "Read a file's details",
    description: OPENAI_NOTE,
    access: jobReader,
    reply: StoredFile,
    handle: async ({ caller, params, ...context }) =>
      replyWithFile(context, await caller.account.getFile(caller.key, params.id)),
  }),

  route({
    id: "downloadFile",
    method: "GET",
    path: "/v1/files/{id}/content",
    summary: "Download a file",
    access: jobReader,
    otherReplies: { 200: { description: "The bytes.", mediaType: "*/*" } },
    async handle({ caller, params, env, request }) {
      const { key, contentType } = await caller.account.getFile(caller.key, params.id);
      return serveMedia(env.MEDIA, key, contentType, request);
    },
  }),

  route({
    id: "deleteFile",
    method: "DELETE",
    path: "/v1/files/{id}",
    summary: "Erase a file",
    description: "Jobs that were submitted with it are not affected.",
    access: jobReader,
    reply: DeletedFile,
    async handle({ caller, params: { id }, ...context }) {
      await eraseFile(context, caller, id);
      return { id, object: "file", deleted: true } as const;
    },
  }),
];

export const mediaRoutes = [
  route({
    id: "downloadMedia",
    method: "GET",
    path: "/media/{path}",
    rest: "path",
    summary: "Download media by a signed link",
    description: "Links come from generations and files. They need no key, and answer HEAD and `Range`.",
    access: anyone,
    // The schema is not strict, because players and caches add parameters of their own.
    query: z.object({ expires: z.string().default(""), signature: z.string().default("") }),
    otherReplies: {
      200: { description: "The bytes.", mediaType: "*/*" },
      206: { description: "The ranges asked for.", mediaType: "*/*" },
      304: { description: "Unchanged." },
      416: { description: "No range lies within the media." },
    },
    async handle({ params, query, env, settings, request }) {
      const { key, contentType } = await verifyLink(
        settings.tokenSecret,
        { ...params, ...query },
        Date.now(),
      );
      return serveMedia(env.MEDIA, key, contentType, request);
    },
  }),
];
