import {
  CapstanError,
  DeletedFile,
  Filename,
  FileUploadQuery,
  LIMITS,
  listOf,
  PageQuery,
  StoredFile,
} from "@capstan/protocol";
import type { FileRecord } from "../../account/files.ts";
import { newId } from "../../ids.ts";
import { type Incoming, incomingBody, incomingBytes, readAll } from "../../media/bytes.ts";
import { ingest } from "../../media/ingest.ts";
import { fileKey } from "../../media/keys.ts";
import { isoTime } from "../../present/time.ts";
import { keyOf } from "../access.ts";
import { linkerFor } from "../generation/present.ts";
import { idempotencyOf } from "../idempotency.ts";
import { type Exchange, listOfPage, route } from "../route.ts";

const owner = keyOf("inference", "customer", "master");

const FORM_ALLOWANCE = {
  maxBytes: LIMITS.formBytes,
  what: "A form",
  cure: "Send the file as the whole body instead.",
};

/** The file is the body, or the one file in a form. */
async function receive(request: Request): Promise<{ incoming: Incoming; filename?: string }> {
  const contentType = request.headers.get("Content-Type") ?? "";
  if (!/^multipart\/form-data/i.test(contentType)) return { incoming: incomingBody(request) };

  const bytes = await readAll(incomingBody(request), FORM_ALLOWANCE);
  const form = await new Response(bytes, { headers: { "Content-Type": contentType } })
    .formData()
    .catch(() => undefined);
  const [file, ...others] = [...(form?.values() ?? [])].filter((value) => value instanceof File);
  if (!file || others.length > 0) {
    throw new CapstanError("invalid_input", "The form must hold exactly one file, in the field `file`.", {
      param: "file",
    });
  }
  return { incoming: incomingBytes(file), filename: Filename.safeParse(file.name).data };
}

const presentFile = async (exchange: Exchange, file: FileRecord): Promise<StoredFile> => ({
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
  url: await linkerFor(exchange)(file, file.id, file.expiresMs),
  created_at: isoTime(file.createdMs),
  expires_at: isoTime(file.expiresMs),
});

export const fileRoutes = [
  route({
    id: "uploadFile",
    method: "POST",
    path: "/v1/files",
    summary: "Upload an input",
    description:
      "An image, a video or a sound, as the whole body or in a form. Use its id in any media field of `input`.",
    access: keyOf("inference", "customer"),
    idempotent: true,
    query: FileUploadQuery,
    rawBody: ["multipart/form-data", "application/octet-stream"],
    reply: StoredFile,
    async handle({ caller: { account, key, organizationId }, query, ...exchange }) {
      const { MEDIA } = exchange.env;
      const id = newId("file");
      await account.stageFile(key, id);
      const received = await receive(exchange.request);
      const media = await ingest(MEDIA, fileKey(organizationId, id), received.incoming, "file");

      const draft = { ...media, id, filename: query.filename ?? received.filename ?? null };
      const idempotency = await idempotencyOf(exchange.request, [
        draft.filename,
        (await MEDIA.head(media.key))?.etag,
      ]);
      const file = await account.addFile(key, draft, idempotency);
      if (file.id !== id) await MEDIA.delete(media.key);
      return presentFile(exchange, file);
    },
  }),

  route({
    id: "listFiles",
    method: "GET",
    path: "/v1/files",
    summary: "List files, newest first",
    access: owner,
    query: PageQuery,
    reply: listOf(StoredFile),
    async handle({ caller, query, ...exchange }) {
      const page = await caller.account.listFiles(caller.key, query);
      return listOfPage({
        ...page,
        items: await Promise.all(page.items.map((file) => presentFile(exchange, file))),
      });
    },
  }),

  route({
    id: "getFile",
    method: "GET",
    path: "/v1/files/{id}",
    summary: "Read a file's details",
    access: owner,
    reply: StoredFile,
    handle: async ({ caller, params, ...exchange }) =>
      presentFile(exchange, await caller.account.getFile(caller.key, params.id)),
  }),

  route({
    id: "deleteFile",
    method: "DELETE",
    path: "/v1/files/{id}",
    summary: "Erase a file",
    description: "Jobs that were submitted with it are not affected.",
    access: owner,
    reply: DeletedFile,
    async handle({ caller, params, env }) {
      const file = await caller.account.deleteFile(caller.key, params.id);
      await env.MEDIA.delete(file.key);
      return { id: file.id, object: "file", deleted: true } as const;
    },
  }),
];
