import { CapstanError, type FalUpload, LIMITS } from "@capstan/protocol";
import { z } from "zod";
import { defineEncryptedToken } from "../../auth/encrypted-token.ts";
import type { Fields } from "../../platform/fields.ts";
import { newId } from "../../platform/ids.ts";
import { formatBytes, incomingBody } from "../../platform/r2/bytes.ts";
import { serveMedia } from "../../platform/r2/serve.ts";
import { accountStub } from "../../stubs.ts";
import { anyone, type KeyCaller } from "../http/access.ts";
import { FAL_PATH } from "../http/errors.ts";
import { type RequestContext, requestOrigin, route } from "../http/route.ts";
import { replaceFileLinks } from "../jobs/file-links.ts";
import { storeUpload } from "../native/files.ts";

/** A link acts as the caller that asked for it, for one file. The `Account` checks that caller's key on every use. */
const Claims = z.object({
  organizationId: z.string(),
  key: z.string(),
  fileId: z.string(),
  filename: z.string().nullable().default(null),
  expiresMs: z.number().optional(),
});

const uploadToken = defineEncryptedToken("fal upload", Claims);
const downloadToken = defineEncryptedToken("fal download", Claims);

const LinkQuery = z.object({ token: z.string().default("") });

const FILE_URL = new RegExp(`^https?://[^/]+${FAL_PATH}/files/(file_\\w{1,59})\\?`);

const findFileId = (text: string): string | undefined => FILE_URL.exec(text)?.[1];

/** Replaces each `file_url` in an input with its file's id. The file is then read under the caller's key, and not fetched. */
export const withFileIds = (input: Fields): Fields =>
  Object.fromEntries(
    Object.entries(input).map(([name, value]) => [name, replaceFileLinks(value, findFileId)]),
  );

const STORAGE_HEADERS = ["X-Fal-Object-Lifecycle", "X-Fal-Object-Lifecycle-Preference"];

/** Refuses a lifetime or an access list for media, since ignoring one could keep media for longer than was asked. */
export function refuseStorageSettings({ headers }: Request): void {
  const param = STORAGE_HEADERS.find((name) => headers.has(name));
  if (!param) return;
  const message =
    "Capstan does not support `storageSettings` or `lifecycle`. Media lasts for the gateway's retention, unless you delete it sooner.";
  throw new CapstanError("invalid_input", message, { param });
}

/** Makes the links for one upload. Nothing is stored until the bytes come. */
export async function initiateUpload(
  { request, settings: { tokenSecret } }: RequestContext,
  { account, key, organizationId }: KeyCaller,
  filename: string | null,
): Promise<FalUpload> {
  refuseStorageSettings(request);
  await account.identify(key);
  const claims = { organizationId, key, fileId: newId("file"), filename: null };
  const expiresMs = Date.now() + LIMITS.uploadLinkSeconds * 1000;
  const url = `${requestOrigin(request)}${FAL_PATH}/files/${claims.fileId}?token=`;
  return {
    upload_url: url + (await uploadToken.create(tokenSecret, { ...claims, filename, expiresMs })),
    file_url: url + (await downloadToken.create(tokenSecret, claims)),
  };
}

/** The client uploads in parts only above 90 MiB, and no input may be that large. */
export const multipartRefusal = (): CapstanError =>
  new CapstanError(
    "payload_too_large",
    `An input may be at most ${formatBytes(LIMITS.uploadBytes)}, and this file is over 90 MiB. Trim or compress it.`,
  );

/** Checks a link, and returns what it says. */
export async function readLink(
  use: "upload" | "download",
  tokenSecret: string,
  link: { file: string; token: string },
  nowMs: number,
): Promise<z.infer<typeof Claims>> {
  const claims = await (use === "upload" ? uploadToken : downloadToken).read(tokenSecret, link.token);
  if (claims?.fileId !== link.file)
    throw new CapstanError(
      "forbidden",
      `This is not a valid ${use} link. Use the whole URL, exactly as given.`,
    );
  if ((claims.expiresMs ?? Infinity) <= nowMs)
    throw new CapstanError("gone", "This upload link has expired. Start the upload again.");
  return claims;
}

export const linkRoutes = [
  route({
    id: "putFalFile",
    method: "PUT",
    path: `${FAL_PATH}/files/{file}`,
    summary: "Send the bytes of an upload",
    description: `Use an \`upload_url\`, which needs no key. It works once, within ${LIMITS.uploadLinkSeconds / 60} minutes.`,
    access: anyone,
    query: LinkQuery,
    rawBody: ["application/octet-stream"],
    reply: z.object({ id: z.string() }),
    async handle({ params, query, ...context }) {
      const link = await readLink(
        "upload",
        context.settings.tokenSecret,
        { ...params, ...query },
        Date.now(),
      );
      const { organizationId, key, fileId, filename } = link;
      const caller = { organizationId, key, account: accountStub(context.env, organizationId) };
      const readUpload = async () => ({ incoming: incomingBody(context.request), filename });
      return { id: (await storeUpload(context, caller, readUpload, fileId)).id };
    },
  }),

  route({
    id: "getFalFile",
    method: "GET",
    path: `${FAL_PATH}/files/{file}`,
    summary: "Download an upload",
    description:
      "Use a `file_url`, which needs no key. It works for as long as the file and its uploader's key do.",
    access: anyone,
    query: LinkQuery,
    otherReplies: {
      200: { description: "The bytes.", mediaType: "*/*" },
      206: { description: "The ranges asked for.", mediaType: "*/*" },
      304: { description: "Unchanged." },
      416: { description: "No range lies within the file." },
    },
    async handle({ params, query, env, settings, request }) {
      const link = await readLink("download", settings.tokenSecret, { ...params, ...query }, Date.now());
      const file = await accountStub(env, link.organizationId).getFile(link.key, link.fileId);
      return serveMedia(env.MEDIA, file.key, file.contentType, request);
    },
  }),
];
