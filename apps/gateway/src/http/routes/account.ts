import { Account, LedgerEntry, listOf, PageQuery, toUsd } from "@capstan/protocol";
import type { Balances, Entry } from "../../account/ledger.ts";
import { mapPage } from "../../objects/page.ts";
import { isoTime } from "../../present/time.ts";
import { keyOf } from "../access.ts";
import { listOfPage, route } from "../route.ts";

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
    id: "listLedgerEntries",
    method: "GET",
    path: "/v1/ledger",
    summary: "List ledger entries, newest first",
    access: keyOf("inference", "master"),
    query: PageQuery,
    reply: listOf(LedgerEntry),
    async handle({ caller, query }) {
      const page = await caller.account.listEntries(caller.key, query);
      return listOfPage(mapPage(page, presentEntry));
    },
  }),
];
