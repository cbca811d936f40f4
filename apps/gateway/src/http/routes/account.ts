import {
  Account,
  CapstanError,
  LedgerEntry,
  listOf,
  PageQuery,
  toUsd,
  UsageQuery,
  UsageRow,
} from "@capstan/protocol";
import type { Balances, Entry } from "../../account/ledger.ts";
import { needingPostgres } from "../../db/connect.ts";
import { usageByDay } from "../../db/usage.ts";
import { keyOf } from "../access.ts";
import { isoTime, listOfPage, route, wholeList } from "../route.ts";

const DAY_MS = 24 * 3600_000;
const DEFAULT_USAGE_DAYS = 31;
const MAX_USAGE_DAYS = 366;

export const balanceUsd = ({ available, held }: Balances): number => toUsd(available + held);

export const presentEntry = (entry: Entry): LedgerEntry => ({
  id: entry.id,
  object: "ledger_entry",
  type: entry.type,
  amount_usd: toUsd(entry.amountMicros),
  from: entry.from,
  to: entry.to,
  generation_id: entry.jobId,
  reason: entry.reason,
  created_at: isoTime(entry.createdMs),
});

function periodOf({ from, to }: UsageQuery, nowMs: number): [from: Date, until: Date] {
  const untilMs = (to ? Date.parse(to) : nowMs - (nowMs % DAY_MS)) + DAY_MS;
  const fromMs = from ? Date.parse(from) : untilMs - DEFAULT_USAGE_DAYS * DAY_MS;
  if (fromMs >= untilMs || untilMs - fromMs > MAX_USAGE_DAYS * DAY_MS) {
    const message = `\`from\` must be on or before \`to\`, and the period at most ${MAX_USAGE_DAYS} days.`;
    throw new CapstanError("invalid_input", message, { param: "from" });
  }
  return [new Date(fromMs), new Date(untilMs)];
}

export const accountRoutes = [
  route({
    id: "getAccount",
    method: "GET",
    path: "/v1/account",
    summary: "Read the balance and earnings",
    access: keyOf("inference", "provider", "master"),
    reply: Account,
    async handle({ caller }): Promise<Account> {
      const { profile, balances } = await caller.account.statement(caller.key);
      return {
        id: profile.id,
        object: "account",
        name: profile.name,
        balance_usd: balanceUsd(balances),
        held_usd: toUsd(balances.held),
        available_usd: toUsd(balances.available),
        earnings: {
          pending_usd: toUsd(balances.earnings_pending),
          available_usd: toUsd(balances.earnings_available),
        },
      };
    },
  }),

  route({
    id: "getUsage",
    method: "GET",
    path: "/v1/usage",
    summary: "Total usage by day and model",
    description: "A job is counted on the day it ended, a moment after it did.",
    access: keyOf("inference", "master"),
    query: UsageQuery,
    reply: listOf(UsageRow),
    async handle({ caller, query, env }) {
      await caller.account.identify(caller.key);
      const period = periodOf(query, Date.now());
      return wholeList(await needingPostgres(env, (db) => usageByDay(db, caller.organizationId, ...period)));
    },
  }),

  route({
    id: "listLedgerEntries",
    method: "GET",
    path: "/v1/ledger",
    summary: "List ledger entries, newest first",
    access: keyOf("inference", "master"),
    query: PageQuery,
    reply: listOf(LedgerEntry),
    async handle({ caller, query }) {
      const page = await caller.account.listEntries(caller.key, query);
      return listOfPage(page.items.map(presentEntry), page);
    },
  }),
];
