import { z } from "zod";
import { Filename } from "../generations/file.ts";
import { Progress } from "../generations/generation.ts";

export const FalInput = z
  .record(z.string(), z.unknown())
  .describe("The model's input, under fal's names or Capstan's.");
export type FalInput = z.infer<typeof FalInput>;

export const FalError = z
  .object({
    message: z.string(),
    detail: z
      .union([z.string(), z.array(z.object({ loc: z.array(z.string()), msg: z.string(), type: z.string() }))])
      .describe("The message again. For a 422 it is a list, which names the field."),
    error_type: z.string().describe("Capstan's error code."),
  })
  .meta({ id: "FalError" });
export type FalError = z.infer<typeof FalError>;

const WHAT_RAN = {
  model: z.string().describe("The Capstan model that the request runs on."),
  warnings: z.array(z.string()),
};

export const FalStatus = z
  .object({
    status: z
      .enum(["IN_QUEUE", "IN_PROGRESS", "COMPLETED"])
      .describe("A request that failed or was cancelled is `COMPLETED`, and has an `error`."),
    request_id: z.string().describe("The generation's id."),
    response_url: z.string(),
    status_url: z.string(),
    cancel_url: z.string(),
    queue_position: z.int().optional().describe("How many requests are ahead of this one."),
    queue_reason: z.string().optional().describe("Why no provider can take the request."),
    progress: Progress.optional(),
    logs: z.array(
      z.object({
        message: z.string(),
        level: z.enum(["INFO", "WARN"]),
        source: z.literal("USER"),
        timestamp: z.string(),
      }),
    ),
    metrics: z.object({ inference_time: z.number().nullable() }).optional(),
    error: z.string().optional(),
    error_type: z.string().optional(),
    ...WHAT_RAN,
  })
  .meta({ id: "FalStatus" });
export type FalStatus = z.infer<typeof FalStatus>;

const FalFile = z
  .object({
    url: z.string().describe("Signed for an hour, and fresh on every read."),
    content_type: z.string(),
    file_name: z.string(),
    file_size: z.int(),
    width: z.int().optional(),
    height: z.int().optional(),
    duration: z.number().optional(),
  })
  .meta({ id: "FalFile" });

export const FalResult = z
  .object({
    video: FalFile.optional(),
    images: z.array(FalFile).optional(),
    output: z.string().optional().describe("The reply of a text model."),
    prompt: z.string().optional(),
    seed: z.number().optional(),
    ...WHAT_RAN,
  })
  .meta({ id: "FalResult" });
export type FalResult = z.infer<typeof FalResult>;

export const FalCancellation = z.object({ status: z.literal("CANCELLATION_REQUESTED") });
export type FalCancellation = z.infer<typeof FalCancellation>;

/** The request's `content_type` is not read, because a file's type is recognised from its bytes. */
export const FalUploadRequest = z.object({ file_name: Filename.nullable().catch(null) });

export const FalUpload = z
  .object({
    upload_url: z.string().describe("PUT the bytes here, once and with no key."),
    file_url: z.string().describe("Use this in any media field, once the bytes are there."),
  })
  .meta({ id: "FalUpload" });
export type FalUpload = z.infer<typeof FalUpload>;

export const FalWebhookKeys = z.object({
  keys: z.array(
    z.object({ kty: z.literal("OKP"), crv: z.literal("Ed25519"), use: z.literal("sig"), x: z.string() }),
  ),
});
export type FalWebhookKeys = z.infer<typeof FalWebhookKeys>;
