import {
  BoundedMetadata,
  CapstanError,
  Filename,
  parseInput,
  ReplicateFile,
  replicatePageSchema,
} from "@capstan/protocol";
import type { FileRecord } from "../../account/files/files.ts";
import { sha256 } from "../../platform/hmac.ts";
import { incomingBytes } from "../../platform/r2/bytes.ts";
import { isoTime } from "../../platform/time.ts";
import { jobReader, jobSubmitter } from "../http/access.ts";
import { REPLICATE_PATH } from "../http/errors.ts";
import { readForm } from "../http/form.ts";
import { JSON_LIMIT, readJson } from "../http/json-body.ts";
import { type RequestContext, requestOrigin, route, TOLERANT_QUERY } from "../http/route.ts";
import { eraseFile, type FileUpload, readFormCustomer, storeUpload } from "../native/files.ts";
import { CursorQuery, PAGE_SIZE, toReplicatePage } from "./present.ts";

async function readFileUpload(context: RequestContext): Promise<FileUpload> {
  const form = await readForm(context);
  const content = form.get("content");
  if (!(content instanceof File))
    throw new CapstanError("invalid_input", "The form must have a file in the field `content`.", {
      param: "content",
    });
  // Replicate's client sends the metadata as a file in the form.
  const rawMetadata = await readJson(
    new Request(context.request.url, { method: "POST", body: form.get("metadata") }),
    JSON_LIMIT,
  );
  const metadata = parseInput(BoundedMetadata, rawMetadata, "metadata");
  const filename = Filename.safeParse(content.name).data ?? null;
  return {
    incoming: incomingBytes(content),
    filename,
    metadata,
    customerId: readFormCustomer(form),
    sha256: await sha256(content),
  };
}

const presentFile = (request: Request, file: FileRecord): ReplicateFile => ({
  id: file.id,
  name: file.filename ?? file.id,
  content_type: file.contentType,
  size: file.sizeBytes,
  etag: file.sha256 ?? file.id,
  checksums: { sha256: file.sha256 },
  metadata: file.metadata ?? {},
  urls: { get: `${requestOrigin(request)}${REPLICATE_PATH}/files/${file.id}` },
  created_at: isoTime(file.createdMs),
  expires_at: isoTime(file.expiresMs),
});

export const replicateFileRoutes = [
  route({
    id: "createReplicateFile",
    method: "POST",
    path: `${REPLICATE_PATH}/files`,
    summary: "Upload an input, in the field `content`",
    access: jobSubmitter,
    idempotent: true,
    query: TOLERANT_QUERY,
    rawBody: ["multipart/form-data"],
    reply: ReplicateFile,
    status: 201,
    handle: async ({ caller, ...context }) =>
      presentFile(context.request, await storeUpload(context, caller, () => readFileUpload(context))),
  }),

  route({
    id: "listReplicateFiles",
    method: "GET",
    path: `${REPLICATE_PATH}/files`,
    summary: "List files, newest first",
    access: jobReader,
    query: CursorQuery,
    reply: replicatePageSchema(ReplicateFile),
    async handle({ caller, query, request }) {
      const { items, nextCursor } = await caller.account.listFiles(caller.key, {
        ...query,
        limit: PAGE_SIZE,
      });
      return toReplicatePage(
        request,
        items.map((file) => presentFile(request, file)),
        nextCursor,
      );
    },
  }),

  route({
    id: "getReplicateFile",
    method: "GET",
    path: `${REPLICATE_PATH}/files/{id}`,
    summary: "Read a file's details",
    access: jobReader,
    query: TOLERANT_QUERY,
    reply: ReplicateFile,
    handle: async ({ caller, params, request }) =>
      presentFile(request, await caller.account.getFile(caller.key, params.id)),
  }),

  route({
    id: "deleteReplicateFile",
    method: "DELETE",
    path: `${REPLICATE_PATH}/files/{id}`,
    summary: "Erase a file",
    access: jobReader,
    query: TOLERANT_QUERY,
    otherReplies: { 204: { description: "It is erased." } },
    async handle({ caller, params, ...context }) {
      await eraseFile(context, caller, params.id);
      return new Response(null, { status: 204 });
    },
  }),
];
