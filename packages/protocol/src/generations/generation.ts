import { z } from "zod";
import { CustomerFilter, CustomerId } from "../accounts/customer.ts";
import { CustomerAmount } from "../accounts/pricing.ts";
import { ErrorDetail } from "../errors/reply.ts";
import {
  BoundedMetadata,
  deletedReply,
  Metadata,
  PageQuery,
  QueryFlag,
  spelledNumber,
  Timestamp,
  WebhookUrl,
} from "../fields.ts";
import { GenerationInput, Kind, Mode, OutputFormat, Plan, ResolvedInput, Unit } from "../kinds/index.ts";
import { Tokens } from "../kinds/text-reply.ts";
import { LIMITS } from "../limits.ts";
import { Routing } from "../policy/routing.ts";
import { GenerationInspection } from "./inspection.ts";
import { Report } from "./moderation.ts";

const WaitSeconds = spelledNumber(z.number().min(0).max(LIMITS.waitSeconds), ["s"]);

const Wait = z.union([WaitSeconds, z.literal("auto")], {
  error: `must be 0 to ${LIMITS.waitSeconds} seconds, or "auto"`,
});
export type Wait = z.infer<typeof Wait>;

export const GenerationRequest = z.strictObject({
  model: z.string().min(1).max(200),
  /** The input's schema depends on the model, so the input is checked once the model is known. */
  input: z.record(z.string(), z.unknown()),
  wait: Wait.default("auto").describe(
    'Seconds to wait for the result. "auto" waits when the job is expected to end soon.',
  ),
  n: spelledNumber(z.int().min(1).max(LIMITS.images)).default(1).describe("How many images."),
  metadata: BoundedMetadata.default({}).describe(
    "Your own data, returned unchanged. Providers never see it.",
  ),
  customer_id: CustomerId.optional().describe(
    "The customer whose job this is. Its policy applies as well as the key's.",
  ),
  webhook_url: WebhookUrl.optional().describe(
    "Told when the job ends, under the secret from /v1/webhooks/secret.",
  ),
  routing: Routing.default({}),
  start_within: spelledNumber(z.number().min(1).max(LIMITS.startWithinSeconds), ["s"])
    .default(3600)
    .describe("Seconds the job may wait for a provider before it fails, free of charge."),
  keep: z.boolean().optional().describe("Keep the generation past the retention, if it completes."),
  dry_run: z.boolean().default(false).describe("Resolve and price the request, and hold nothing."),
});
export type GenerationRequest = z.infer<typeof GenerationRequest>;

export const DocumentedGenerationRequest = GenerationRequest.extend({ input: GenerationInput }).meta({
  id: "GenerationRequest",
});

export const GenerationStatus = z.enum(["queued", "running", "completed", "failed", "cancelled"]);
export type GenerationStatus = z.infer<typeof GenerationStatus>;

export const QueueEstimate = z
  .object({
    position: z.int().describe("1 is next."),
    eta_seconds: z
      .number()
      .nullable()
      .describe("Until the result is ready. Null when nobody can take the job."),
    providers_online: z.int().describe("Providers, idle or busy, whose offers fit this job."),
    reason: z.string().optional().describe("Why no provider can take the job."),
  })
  .meta({ id: "QueueOutlook" });
export type QueueEstimate = z.infer<typeof QueueEstimate>;

export const Progress = z.object({ fraction: z.number(), stage: z.string() });
export type Progress = z.infer<typeof Progress>;

export const Media = z
  .object({
    type: Kind.describe("A `text` file holds the reply's `choices` or `data`, as JSON."),
    url: z.string().describe("Signed for an hour, needs no key, and is fresh on every read."),
    thumbnail_url: z.string().nullable(),
    format: OutputFormat,
    width: z.int().nullable(),
    height: z.int().nullable(),
    duration_seconds: z.number().nullable(),
    size_bytes: z.int(),
  })
  .meta({ id: "Media" });
export type Media = z.infer<typeof Media>;

export const AttemptOutcome = z.enum([
  "running",
  "completed",
  "failed",
  "invalid_output",
  "lapsed",
  "timed_out",
  "cancelled",
  "no_provider",
  "not_started",
]);
export type AttemptOutcome = z.infer<typeof AttemptOutcome>;

export const Generation = z
  .object({
    id: z.string(),
    object: z.literal("generation"),
    model: z.string(),
    kind: Kind,
    mode: Mode,
    status: GenerationStatus,
    input: ResolvedInput,
    warnings: z.array(z.string()),
    metadata: Metadata,
    customer_id: z.string().nullable(),
    key_id: z.string(),
    queue: QueueEstimate.nullable(),
    progress: Progress.nullable(),
    clips: z
      .int()
      .nullable()
      .describe("How many clips a video is rendered in. Null unless it is running or completed."),
    output: z
      .object({ media: z.array(Media), text: z.string().optional().describe("Of the first choice.") })
      .nullable(),
    usage: z
      .object({
        cost_usd: z.number(),
        customer_cost_usd: CustomerAmount,
        quantity: z.number(),
        unit: Unit,
        ...Tokens.partial().shape,
      })
      .nullable()
      .describe("What was delivered and charged. Null until the job ends."),
    max_cost_usd: z.number().describe("What is held while the job is under way."),
    customer_max_cost_usd: CustomerAmount,
    error: ErrorDetail.nullable(),
    report: Report.pick({ id: true, status: true, resolution: true }).nullable(),
    inspections: z
      .array(GenerationInspection)
      .describe("What was checked, oldest first. Empty if nothing was."),
    attempts: z.array(
      z.object({
        provider: z
          .string()
          .nullable()
          .describe("Null where the job moved on from a model that nobody started."),
        model: z.string(),
        outcome: AttemptOutcome,
        message: z.string().optional(),
      }),
    ),
    created_at: Timestamp,
    started_at: Timestamp.nullable(),
    completed_at: Timestamp.nullable(),
    keep: z.boolean().describe("Whether it is kept past the retention, or will be if it completes."),
    expires_at: Timestamp.nullable().describe(
      "When the job and its media are erased. Null until it ends, and while it is kept.",
    ),
  })
  .meta({ id: "Generation" });
export type Generation = z.infer<typeof Generation>;

export const DryRun = z
  .object({
    object: z.literal("dry_run"),
    model: z.string(),
    kind: Kind,
    mode: Mode,
    input: ResolvedInput,
    plan: Plan,
    warnings: z.array(z.string()),
    quantity: z.number(),
    unit: Unit,
    max_cost_usd: z.number(),
    customer_max_cost_usd: CustomerAmount,
    estimate: QueueEstimate.extend({
      cost_usd: z
        .number()
        .nullable()
        .describe("With the provider most likely to get it. Null when there is none."),
      clips: z.int().nullable().describe("How many clips that provider would render a video in."),
    }),
  })
  .meta({ id: "DryRun" });
export type DryRun = z.infer<typeof DryRun>;

export const GenerationQuery = z.strictObject({
  wait: Wait.default(0).describe("Seconds to wait for the job to end."),
});

export const GenerationListQuery = PageQuery.extend({
  status: GenerationStatus.optional(),
  kind: Kind.optional(),
  model: z.string().max(200).optional(),
  customer: CustomerFilter,
  keep: QueryFlag.optional().describe("Only those that are kept, or only those that are not."),
});
export type GenerationListQuery = z.infer<typeof GenerationListQuery>;

export const GenerationChanges = z.strictObject({
  keep: z.boolean().describe("True keeps it past the retention, and false lets it expire again."),
});
export type GenerationChanges = z.infer<typeof GenerationChanges>;

export const DeletedGeneration = deletedReply("generation");
export type DeletedGeneration = z.infer<typeof DeletedGeneration>;
