import {
  Account,
  CapstanError,
  LimitStatus,
  listSchema,
  UsageQuery,
  UsageReport,
  UsageRow,
  UsageTotals,
} from "@capstan/protocol";
import { z } from "zod";
import type { Route } from "../http/route.ts";
import { accountRoutes } from "../native/account.ts";
import { policyRoutes } from "../native/policy.ts";
import { usageRoutes } from "../native/usage.ts";
import { mayUse, READ_ONLY, type ToolCall, tool } from "./tool.ts";

const MAX_ROWS = 100;
const ROUTES: Route[] = [...accountRoutes, ...policyRoutes, ...usageRoutes];

const Funds = z.object({ available_usd: z.number(), held_usd: z.number().describe("For jobs under way.") });

/** Returns the reply of a native route, or null if that route does not admit this type of key. */
async function read<Reply>({ context, caller }: ToolCall, id: string, reply: z.ZodType<Reply>, query = {}) {
  const route = ROUTES.find((each) => each.id === id);
  if (!route) throw new Error(`There is no route ${id}`);
  return mayUse(caller, route.access) ? reply.parse(await route.readAs(context, caller, query)) : null;
}

async function readFunds(call: ToolCall): Promise<z.infer<typeof Funds> | null> {
  const { account, key, customer } = call.caller;
  if (!customer) return read(call, "getAccount", Account);
  try {
    return await account.getWallet(key, null);
  } catch (error) {
    // A customer that is not prepaid has no wallet.
    if (error instanceof CapstanError && error.code === "not_found") return null;
    throw error;
  }
}

export const usageTool = tool({
  name: "get_usage",
  title: "Read usage and limits",
  description:
    "Shows the balance, what is left of each limit on this key, and what was spent in a period, by default the last 31 days. A job is counted a moment after it ends.",
  annotations: READ_ONLY,
  input: z.strictObject({
    from: UsageQuery.shape.from,
    to: UsageQuery.shape.to,
    group_by: z.enum(["model", "day", "month", "key"]).default("model"),
  }),
  output: z.object({
    funds: Funds.nullable().describe("The organization's balance, or a prepaid customer's wallet."),
    limits: z.array(LimitStatus).nullable(),
    totals: UsageTotals.nullable().describe("Of the whole organization, or of this key's customer."),
    rows: z.array(UsageRow).nullable(),
  }),
  async run(call, query) {
    const [funds, limits, usage] = await Promise.all([
      readFunds(call),
      read(call, "listLimits", listSchema(LimitStatus)),
      read(call, "getUsage", UsageReport, { ...query, limit: String(MAX_ROWS) }),
    ]);
    const summary = [
      funds && `$${funds.available_usd} is available.`,
      usage ? `$${usage.totals.cost_usd} was spent in the period.` : "This key's role may not read usage.",
      usage?.has_more && `Only the first ${MAX_ROWS} rows are shown: ask for a shorter period for the rest.`,
      limits?.data.length && "A job must also fit within `limits`.",
    ];
    return {
      summary: summary.filter(Boolean).join(" "),
      data: { funds, limits: limits?.data ?? null, totals: usage?.totals ?? null, rows: usage?.data ?? null },
    };
  },
});
