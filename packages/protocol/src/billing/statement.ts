import { z } from "zod";
import { PageQuery } from "../fields.ts";
import { EntryType } from "./ledger.ts";
import { UsageQuery } from "./usage.ts";

export const LedgerQuery = PageQuery.extend({
  from: UsageQuery.shape.from.describe("First day, in UTC."),
  to: UsageQuery.shape.to.describe("Last day, in UTC."),
  type: EntryType.optional(),
  format: z
    .enum(["json", "csv"])
    .optional()
    .describe("CSV has every entry, oldest first, and not a page. `Accept: text/csv` works too."),
});
export type LedgerQuery = z.infer<typeof LedgerQuery>;

const StatementSide = z
  .object({
    opening_usd: z.number(),
    closing_usd: z.number().describe("`opening_usd` plus the `change_usd` of every line."),
    lines: z.array(
      z.object({
        type: EntryType,
        entries: z.int(),
        amount_usd: z.number().describe("What the entries of this type add up to."),
        change_usd: z.number().describe("What they did to the balance. It is 0 for a hold, for example."),
      }),
    ),
  })
  .meta({ id: "StatementSide" });
export type StatementSide = z.infer<typeof StatementSide>;

export const MonthlyStatement = z
  .object({
    object: z.literal("statement"),
    organization: z.object({ id: z.string(), name: z.string() }),
    month: z.string().describe("A calendar month in UTC, such as `2026-11`."),
    final: z.boolean().describe("False until the month has ended."),
    buying: StatementSide.describe("Credit, including what is held."),
    selling: StatementSide.describe("Earnings that have not been paid out, matured or not."),
  })
  .meta({ id: "MonthlyStatement" });
export type MonthlyStatement = z.infer<typeof MonthlyStatement>;
