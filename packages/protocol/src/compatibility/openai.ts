// The replies of the OpenAI routes. Their requests have no schemas here, because the gateway translates them to its
// own before it checks them.
import { z } from "zod";
import { CustomerAmount } from "../accounts/pricing.ts";
import { spelledNumber } from "../fields.ts";
import { Choice, Embedding } from "../kinds/text-reply.ts";
import { LIMITS } from "../limits.ts";

const Warnings = z
  .array(z.string())
  .optional()
  .describe("What was ignored or changed. Left out if nothing was.");

export const OpenaiVideo = z
  .object({
    id: z.string(),
    object: z.literal("video"),
    model: z.string(),
    status: z.enum(["queued", "in_progress", "completed", "failed"]),
    progress: z.int(),
    prompt: z.string(),
    seconds: z.string(),
    size: z.string(),
    remixed_from_video_id: z.string().nullable(),
    error: z.object({ code: z.string(), message: z.string() }).nullable(),
    created_at: z.int(),
    completed_at: z.int().nullable(),
    expires_at: z.int().nullable(),
    warnings: Warnings,
  })
  .meta({ id: "OpenaiVideo" });
export type OpenaiVideo = z.infer<typeof OpenaiVideo>;

export const OpenaiVideoListQuery = z.object({
  after: z.string().max(64).optional(),
  limit: spelledNumber(z.int().min(1).max(LIMITS.pageSize)).default(20),
  order: z.enum(["asc", "desc"]).default("desc"),
});
export type OpenaiVideoListQuery = z.infer<typeof OpenaiVideoListQuery>;

export const OpenaiVideoList = z.object({
  object: z.literal("list"),
  data: z.array(OpenaiVideo),
  first_id: z.string().nullable(),
  last_id: z.string().nullable(),
  has_more: z.boolean(),
});

export const OpenaiImages = z.object({
  created: z.int(),
  model: z.string(),
  warnings: Warnings,
  size: z.string(),
  output_format: z.string(),
  data: z.array(z.object({ url: z.string().optional(), b64_json: z.string().optional() })),
});

export const OpenaiUsage = z.object({
  prompt_tokens: z.int(),
  completion_tokens: z.int(),
  total_tokens: z.int(),
  customer_cost_usd: CustomerAmount,
  cost_usd: z.number(),
});
export type OpenaiUsage = z.infer<typeof OpenaiUsage>;

export const OpenaiText = z.object({
  id: z.string().describe("The generation's."),
  object: z.string(),
  created: z.int(),
  model: z.string(),
  choices: z.array(Choice).optional(),
  data: z.array(Embedding).optional(),
  usage: OpenaiUsage,
  warnings: Warnings,
});
