import { z } from "zod";
import { Timestamp } from "./fields.ts";
import { Unit } from "./model.ts";

export const Role = z.enum(["inference", "provider", "master"]);
export type Role = z.infer<typeof Role>;

export const Account = z
  .object({
    id: z.string(),
    object: z.literal("account"),
    name: z.string(),
    balance_usd: z.number().describe("Credit, including what is held."),
    held_usd: z.number().describe("Reserved for jobs under way."),
    available_usd: z.number(),
    earnings: z.object({ pending_usd: z.number(), available_usd: z.number() }),
  })
  .meta({ id: "Account" });
export type Account = z.infer<typeof Account>;

export const Book = z.enum([
  "funding",
  "available",
  "held",
  "spent",
  "sales",
  "fees",
  "earnings_pending",
  "earnings_available",
]);
export type Book = z.infer<typeof Book>;

export const EntryType = z.enum(["credit", "hold", "release", "charge", "earning", "fee"]);
export type EntryType = z.infer<typeof EntryType>;

export const LedgerEntry = z
  .object({
    id: z.string(),
    object: z.literal("ledger_entry"),
    type: EntryType,
    amount_usd: z.number(),
    from: Book,
    to: Book,
    generation_id: z.string().nullable(),
    reason: z.string().nullable(),
    created_at: Timestamp,
  })
  .meta({ id: "LedgerEntry", description: "An amount that left one book and entered another." });
export type LedgerEntry = z.infer<typeof LedgerEntry>;

export const UsageQuery = z.strictObject({
  from: z.iso.date().optional().describe("First day, in UTC. Defaults to 30 days before `to`."),
  to: z.iso.date().optional().describe("Last day, in UTC. Defaults to today."),
});
export type UsageQuery = z.infer<typeof UsageQuery>;

export const UsageRow = z
  .object({
    day: z.iso.date(),
    model: z.string(),
    generations: z.int().describe("Jobs that ended, in any way."),
    completed: z.int(),
    quantity: z.number(),
    unit: Unit,
    cost_usd: z.number(),
  })
  .meta({ id: "UsageRow" });
export type UsageRow = z.infer<typeof UsageRow>;
