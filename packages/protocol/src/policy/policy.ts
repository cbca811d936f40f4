import { z } from "zod";
import { ProviderId, Timestamp } from "../fields.ts";
import { LIMITS } from "../limits.ts";
import { UsdPrice } from "../money/amounts.ts";
import { hasMicroPrecision } from "../money/usd.ts";
import { RoutingPreferences } from "./routing.ts";

export const Metric = z.enum(["requests", "tokens", "video_seconds", "images", "usd", "concurrent"]);
export type Metric = z.infer<typeof Metric>;

export const Window = z.enum(["second", "minute", "hour", "day", "week", "month", "lifetime"]);
export type Window = z.infer<typeof Window>;

export const ModelPattern = z
  .string()
  .max(200)
  .regex(/^[\w./:@*-]+$/, "must be a model id, in which * stands for any text")
  .describe("A model id, in which `*` stands for any text.");

const FRACTIONAL: readonly Metric[] = ["usd", "video_seconds"];

export const Limit = z
  .strictObject({
    metric: Metric,
    window: Window.optional().describe("In UTC. Every metric has one except `concurrent`."),
    max: z.number().min(0).max(1e12).describe("0 blocks."),
    model: ModelPattern.optional().describe("Count only these models, together. Defaults to all."),
  })
  .superRefine(({ metric, window, max }, context) => {
    const refuse = (field: string, message: string) =>
      context.addIssue({ code: "custom", path: [field], message });
    if (metric === "concurrent" && window) refuse("window", "must be left out for `concurrent`");
    if (metric !== "concurrent" && !window) refuse("window", `is required for \`${metric}\``);
    if (!FRACTIONAL.includes(metric) && !Number.isInteger(max)) refuse("max", "must be a whole number");
    else if (FRACTIONAL.includes(metric) && (max > 1e9 || !hasMicroPrecision(max))) {
      refuse("max", "must be at most 1000000000, with at most 6 decimals");
    }
  })
  .meta({ id: "Limit" });
export type Limit = z.infer<typeof Limit>;

const listOfUpTo = <Item extends z.ZodType>(item: Item) => z.array(item).max(LIMITS.policyEntries).optional();

export const Policy = z
  .strictObject({
    models: listOfUpTo(ModelPattern).describe("The only models allowed. Empty allows all."),
    deny_models: listOfUpTo(ModelPattern),
    providers: listOfUpTo(ProviderId).describe("The only providers allowed. Empty allows all."),
    deny_providers: listOfUpTo(ProviderId),
    trusted_only: z.boolean().optional().describe("Allow only providers whose standing is `trusted`."),
    checkable_only: z.boolean().optional().describe("Allow only offers that are `checkable`, for videos."),
    max_price_usd: UsdPrice.optional().describe(
      "Caps each request's ceiling per unit. If no policy sets it, a customer's is capped at three times the default.",
    ),
    max_kept_gb: z
      .number()
      .min(0)
      .max(LIMITS.storageQuotaGb)
      .optional()
      .describe(
        "Caps what each customer keeps past the retention. If no policy sets it, a customer's key or token keeps nothing.",
      ),
    limits: listOfUpTo(Limit),
    routing: RoutingPreferences.optional().describe("For requests that do not say."),
  })
  .meta({
    id: "Policy",
    description: "The organization's, the customer's or member's, and the key's must all pass.",
  });
export type Policy = z.infer<typeof Policy>;

export const Owner = z.enum(["organization", "customer", "member", "key", "token"]);
export type Owner = z.infer<typeof Owner>;

export const LimitStatus = z
  .object({
    owner: Owner,
    metric: Metric,
    window: Window.nullable(),
    model: z.string().nullable(),
    max: z.number(),
    used: z.number().describe("Includes the holds of jobs under way."),
    remaining: z.number(),
    resets_at: Timestamp.nullable(),
  })
  .meta({ id: "LimitStatus" });
export type LimitStatus = z.infer<typeof LimitStatus>;

/** The figures are optional because a customer is not told those of its organization's limits. */
export const ExceededLimit = LimitStatus.partial({ max: true, used: true, remaining: true });
export type ExceededLimit = z.infer<typeof ExceededLimit>;

export const OrganizationPolicy = z.object({
  object: z.literal("policy"),
  policy: Policy,
  limits: z.array(LimitStatus),
});
export type OrganizationPolicy = z.infer<typeof OrganizationPolicy>;
