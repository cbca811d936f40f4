import { formatUsd, parseInput, sumUsd, USAGE_FIELDS, type UsageGroup, UsageQuery } from "@capstan/protocol";
import { paginate, type UsageRow } from "@capstan/sdk";
import { Option } from "commander";
import { connectWithAnyKey, createClientCommand, type GatewayFlags } from "../config/gateway.ts";
import { printJson, printNote, printTable } from "../terminal/print.ts";

interface Flags extends GatewayFlags {
  by: string;
  from?: string;
  to?: string;
  customer?: string;
  model?: string;
  csv?: boolean;
}

const sumField = (rows: UsageRow[], field: "cost_usd" | "customer_cost_usd" | "margin_usd"): string =>
  formatUsd(sumUsd(rows.map((row) => row[field] ?? 0)));

const countField = (rows: UsageRow[], field: "generations" | "completed"): number =>
  rows.reduce((sum, row) => sum + row[field], 0);

/** The API gives a group one row for each unit. The table shows no quantity, so it adds those rows up. */
function printReport(data: UsageRow[], groups: UsageGroup[]): void {
  const lines = [
    ...Map.groupBy(data, (row) => JSON.stringify(groups.map((group) => row[USAGE_FIELDS[group]]))).values(),
  ];
  const names = groups.map((group) => [
    group.toUpperCase(),
    ([row]: UsageRow[]) => row?.[USAGE_FIELDS[group]],
  ]);
  const hasMargin = data.some((row) => row.margin_usd);
  printTable<UsageRow[]>(
    lines,
    {
      ...Object.fromEntries(names),
      JOBS: (rows: UsageRow[]) => countField(rows, "generations"),
      COMPLETED: (rows: UsageRow[]) => countField(rows, "completed"),
      COST: (rows: UsageRow[]) => sumField(rows, "cost_usd"),
      ...(hasMargin && {
        CHARGED: (rows: UsageRow[]) => sumField(rows, "customer_cost_usd"),
        MARGIN: (rows: UsageRow[]) => sumField(rows, "margin_usd"),
      }),
    },
    "There was no usage in this period.",
  );
  const resale = ` Customers were charged ${sumField(data, "customer_cost_usd")}, a margin of ${sumField(data, "margin_usd")}.`;
  if (lines.length > 1) printNote(`Total ${sumField(data, "cost_usd")}.${hasMargin ? resale : ""}`);
}

async function usage({ url, json, csv, by, ...filters }: Flags): Promise<void> {
  const client = connectWithAnyKey(url);
  const params = parseInput(UsageQuery, { ...filters, group_by: by });
  if (csv) return void process.stdout.write(await (await client.usageCsv(params)).bytes());

  const first = await client.usage(params);
  const { totals } = first;
  const data = await Array.fromAsync(
    paginate(async ({ cursor }) => (cursor ? client.usage({ ...params, cursor }) : first)),
  );
  if (json) return printJson({ object: "list", data, has_more: false, next_cursor: null, totals });
  printReport(data, params.group_by);
}

export const usageCommand = createClientCommand("usage", "Show what was spent.", [
  "capstan usage --by model",
  "capstan usage --by month,customer",
  "capstan usage --by day,customer --from 2026-12-01 --csv > december.csv",
])
  .option("--by <groups>", "any of day, month, model, customer and key", "day,model")
  .option("--from <date>", "the first day, in UTC (default: 30 days ago, or 12 months by month)")
  .option("--to <date>", "the last day (default: today)")
  .option("--customer <id>", "only this customer")
  .option("--model <id>", "only this model")
  .addOption(new Option("--csv", "print CSV").conflicts("json"))
  .action(usage);
