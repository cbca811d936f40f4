import { formatUsd, LedgerQuery, parseInput } from "@capstan/protocol";
import { Option } from "commander";
import { connectWithAnyKey, createClientCommand, type GatewayFlags } from "../config/gateway.ts";
import { printJson, printNote, printTable } from "../terminal/print.ts";

interface LedgerFlags extends GatewayFlags {
  from?: string;
  to?: string;
  type?: string;
  limit?: string;
  csv?: boolean;
}

async function printBody({ body }: Response): Promise<void> {
  for await (const chunk of body ?? []) await new Promise((resolve) => process.stdout.write(chunk, resolve));
}

async function ledger({ url, json, csv, ...filters }: LedgerFlags): Promise<void> {
  const client = connectWithAnyKey(url);
  const { from, to, type, limit } = parseInput(LedgerQuery, filters);
  // A second try would print the first rows again.
  if (csv) return client.ledgerCsv({ from, to, type }, { save: printBody, retries: 0 });

  const page = await client.ledger({ from, to, type, limit });
  if (json) return printJson(page);
  printTable(
    page.data,
    {
      TIME: (entry) => entry.created_at,
      TYPE: (entry) => entry.type,
      AMOUNT: (entry) => formatUsd(entry.amount_usd),
      FOR: (entry) => entry.reason ?? entry.generation_id,
    },
    "There are no such entries.",
  );
  if (page.has_more) printNote("There are older entries. --csv prints them all.");
}

async function statement(month: string, { url, json }: GatewayFlags): Promise<void> {
  const reply = await connectWithAnyKey(url).statement(month);
  if (json) return printJson(reply);
  const rows = (["buying", "selling"] as const).flatMap((side) => {
    const { opening_usd, lines, closing_usd } = reply[side];
    return [
      { side, type: "opening balance", change_usd: opening_usd },
      ...lines.map((line) => ({ side, ...line })),
      { side, type: "closing balance", change_usd: closing_usd },
    ];
  });
  printTable<(typeof rows)[number] & { entries?: number; amount_usd?: number }>(
    rows,
    {
      SIDE: (row) => row.side,
      LINE: (row) => row.type,
      ENTRIES: (row) => row.entries,
      TOTAL: (row) => row.amount_usd && formatUsd(row.amount_usd),
      BALANCE: (row) => formatUsd(row.change_usd),
    },
    "",
  );
  if (!reply.final) printNote("This month has not ended, so its figures will change.");
}

export const ledgerCommand = createClientCommand("ledger", "List the movements of your money.", [
  "capstan ledger --type top_up",
  "capstan ledger --from 2026-11-01 --to 2026-11-30 --csv > november.csv",
])
  .option("--from <date>", "the first day, in UTC")
  .option("--to <date>", "the last day")
  .option("--type <type>", "only entries of this type")
  .option("--limit <count>", "how many of the newest to list (default: 20)")
  .addOption(new Option("--csv", "print every entry as CSV, oldest first").conflicts(["json", "limit"]))
  .action(ledger);

export const statementCommand = createClientCommand("statement", "Show a month's balances and totals.", [
  "capstan statement 2026-11",
])
  .argument("[month]", "a month in UTC", new Date().toISOString().slice(0, 7))
  .action(statement);
