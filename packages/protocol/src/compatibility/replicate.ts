import { z } from "zod";
import { Timestamp, WebhookUrl } from "../fields.ts";

export const PredictionRequest = z.looseObject({
  version: z.string().max(300).optional().describe("A version's id, `owner/name`, or `owner/name:id`."),
  input: z.record(z.string(), z.unknown()),
  webhook: WebhookUrl.nullish(),
  webhook_events_filter: z
    .array(z.enum(["start", "output", "logs", "completed"]))
    .max(8)
    .nullish(),
  routing: z.unknown().optional().describe("As in a generation request."),
  metadata: z.unknown().optional(),
  customer_id: z.unknown().optional().describe("As in a generation request."),
});
export type PredictionRequest = z.infer<typeof PredictionRequest>;

export const Prediction = z
  .object({
    id: z.string(),
    model: z.string(),
    version: z.string(),
    status: z.enum(["starting", "processing", "succeeded", "failed", "canceled"]),
    input: z.record(z.string(), z.unknown()),
    output: z.union([z.string(), z.array(z.string())]).nullable(),
    error: z.string().nullable(),
    logs: z.string(),
    source: z.literal("api"),
    data_removed: z.boolean(),
    metrics: z.record(z.string(), z.number()),
    urls: z.object({ get: z.string(), cancel: z.string(), stream: z.string() }),
    created_at: Timestamp,
    started_at: Timestamp.nullable(),
    completed_at: Timestamp.nullable(),
  })
  .meta({ id: "Prediction" });
export type Prediction = z.infer<typeof Prediction>;

export const ReplicateFile = z
  .object({
    id: z.string(),
    name: z.string(),
    content_type: z.string(),
    size: z.int(),
    etag: z.string(),
    checksums: z.object({ sha256: z.string().optional() }),
    metadata: z.record(z.string(), z.unknown()),
    urls: z.object({ get: z.string() }),
    created_at: Timestamp,
    expires_at: Timestamp,
  })
  .meta({ id: "ReplicateFile" });
export type ReplicateFile = z.infer<typeof ReplicateFile>;

export const ReplicateVersion = z.object({
  id: z.string(),
  created_at: Timestamp,
  cog_version: z.string(),
  openapi_schema: z.record(z.string(), z.unknown()),
});
export type ReplicateVersion = z.infer<typeof ReplicateVersion>;

export const ReplicateModel = z
  .object({
    url: z.string(),
    owner: z.string(),
    name: z.string(),
    description: z.string(),
    visibility: z.literal("public"),
    run_count: z.int().describe("Always 0. Clients require it, and Capstan does not publish it."),
    license_url: z.string().nullable(),
    latest_version: ReplicateVersion,
  })
  .meta({ id: "ReplicateModel" });
export type ReplicateModel = z.infer<typeof ReplicateModel>;

export const ReplicateAccount = z
  .object({ type: z.enum(["organization", "user"]), username: z.string(), name: z.string() })
  .meta({ id: "ReplicateAccount" });
export type ReplicateAccount = z.infer<typeof ReplicateAccount>;

export const replicatePageSchema = <Item extends z.ZodType>(item: Item) =>
  z.object({ results: z.array(item), next: z.string().nullable(), previous: z.null() });

export const ReplicateError = z
  .object({ title: z.string(), detail: z.string(), status: z.int() })
  .meta({ id: "ReplicateError" });
export type ReplicateError = z.infer<typeof ReplicateError>;
