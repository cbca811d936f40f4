import { z } from "zod";
import { label } from "../fields.ts";
import { Pricing } from "./pricing.ts";

export const Role = z.enum(["inference", "provider", "master"]);
export type Role = z.infer<typeof Role>;

export const StorageUse = z
  .object({
    used_bytes: z.int().describe("Files, and the inputs and outputs of jobs, with uploads under way."),
    quota_bytes: z.int().nullable().describe("Null if there is no quota."),
    custom_quota: z.boolean().describe("Whether the operator has set this organization's quota itself."),
  })
  .meta({ id: "StorageUse" });
export type StorageUse = z.infer<typeof StorageUse>;

export const Account = z
  .object({
    id: z.string(),
    object: z.literal("account"),
    name: z.string(),
    suspended: z.string().nullable().describe("The operator's reason, while it may not submit jobs."),
    balance_usd: z.number().describe("Credit, including what is held."),
    held_usd: z.number().describe("Reserved for jobs under way."),
    available_usd: z.number(),
    earnings: z.object({ pending_usd: z.number(), available_usd: z.number() }),
    written_off_usd: z.number().describe("Debt that the operator wrote off. Later income repays it first."),
    storage: StorageUse,
    pricing: Pricing.nullable().describe(
      "What its customers are charged, where their own prices do not say.",
    ),
  })
  .meta({ id: "Account" });
export type Account = z.infer<typeof Account>;

export const AccountName = z.strictObject({ name: label(100).describe("Buyers see it beside your offers.") });

export const AccountChanges = AccountName.partial()
  .extend({
    pricing: Pricing.nullable()
      .optional()
      .describe("Replaces the prices for all customers. Null removes them."),
  })
  .refine((changes) => Object.keys(changes).length > 0, "must have `name` or `pricing`");
export type AccountChanges = z.infer<typeof AccountChanges>;
