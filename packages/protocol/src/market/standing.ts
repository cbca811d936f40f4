import { z } from "zod";
import { label, Timestamp } from "../fields.ts";
import { UnitPrice } from "../money/amounts.ts";

export const Standing = z
  .enum(["pending", "new", "trusted", "suspended"])
  .describe("`pending` awaits the operator's approval. `new` has a cap on concurrent jobs.");
export type Standing = z.infer<typeof Standing>;

export const Figures = z
  .object({
    attempts: z.int().describe("How many recent attempts the other figures come from."),
    success_rate: z.number().nullable().describe("From 0 to 1. Faults of the input are left out."),
    median_wait_seconds: z.number().nullable(),
    median_render_seconds: z.number().nullable(),
    seconds_per_unit: z.number().nullable(),
  })
  .meta({ id: "Figures", description: "Measured by the gateway, on jobs that were paid for." });
export type Figures = z.infer<typeof Figures>;

export const Restriction = z
  .object({
    code: z.enum(["pending", "suspended", "benched", "capped"]),
    message: z.string(),
    until: Timestamp.nullable(),
  })
  .meta({ id: "Restriction", description: "Why an agent is given no jobs but its own organization's." });
export type Restriction = z.infer<typeof Restriction>;

const Requirement = z.object({ has: z.number(), needs: z.number() });

export const ProviderStatus = z
  .object({
    id: z.string(),
    object: z.literal("provider_status"),
    name: z.string(),
    standing: Standing,
    reason: z.string().nullable().describe("The operator's, if the operator set the standing."),
    max_concurrent_jobs: z.int().nullable(),
    fee_percent: z.number().describe("The share of each sale that the platform keeps."),
    trust: z
      .object({ jobs: Requirement, buyers: Requirement, days: Requirement, success_rate: Requirement })
      .describe("What it takes to be trusted."),
    figures: Figures,
    doubted: z
      .boolean()
      .describe("It blames the input so often that its word is checked with another provider."),
    agents: z.array(
      z.object({
        id: z.string(),
        gpu: z.string().nullable(),
        private: z.boolean(),
        slots: z.int(),
        offers: z.array(z.object({ model: z.string(), price_usd: UnitPrice })),
        running: z.array(z.object({ id: z.string(), model: z.string(), started_at: Timestamp })),
        restriction: Restriction.nullable(),
        skipped: z
          .record(z.string(), z.int())
          .describe("Waiting jobs that it is passed over for, by reason."),
      }),
    ),
  })
  .meta({ id: "ProviderStatus" });
export type ProviderStatus = z.infer<typeof ProviderStatus>;

export const StandingDecision = z.strictObject({
  standing: z
    .enum(["new", "trusted", "suspended"])
    .describe("`new` approves or reinstates a provider, which can then earn trust by its record."),
  reason: label(200).optional().describe("Shown to the provider."),
});
export type StandingDecision = z.infer<typeof StandingDecision>;

export const ForfeitRequest = z.strictObject({ reason: label(200).describe("Shown to the provider.") });
