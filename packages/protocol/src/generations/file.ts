import { z } from "zod";
import { CustomerFilter, CustomerId } from "../accounts/customer.ts";
import { deletedReply, label, PageQuery, Timestamp } from "../fields.ts";

export const StoredFile = z
  .object({
    id: z.string(),
    object: z.literal("file"),
    filename: z.string().nullable(),
    customer_id: z.string().nullable(),
    content_type: z.string().describe("Recognised from the bytes."),
    size_bytes: z.int(),
    type: z.enum(["image", "video", "audio"]),
    width: z.int().nullable(),
    height: z.int().nullable(),
    duration_seconds: z.number().nullable(),
    url: z.string(),
    created_at: Timestamp,
    expires_at: Timestamp,
  })
  .meta({ id: "File" });
export type StoredFile = z.infer<typeof StoredFile>;

export const Filename = label(255);

export const FileUploadQuery = z.strictObject({
  filename: Filename.optional(),
  customer_id: CustomerId.optional().describe(
    "The customer whose file this is. A form may have it as a field.",
  ),
});

export const FileListQuery = PageQuery.extend({
  customer: CustomerFilter,
  after: z
    .string()
    .max(64)
    .optional()
    .describe("Lists the files that are older than this one, instead of `cursor`."),
});
export type FileListQuery = z.infer<typeof FileListQuery>;

export const DeletedFile = deletedReply("file");
export type DeletedFile = z.infer<typeof DeletedFile>;
