import { Account, AccountChanges, type LedgerEntry, toUsd } from "@capstan/protocol";
import { writtenOffMicros } from "../../account/money/books.ts";
import type { Statement } from "../../account/money/funds.ts";
import type { Balances, Entry } from "../../account/money/ledger.ts";
import { isoTime } from "../../platform/time.ts";
import { keyWithRole, masterKey } from "../http/access.ts";
import { route } from "../http/route.ts";

export const balanceUsd = ({ available, held }: Balances): number => toUsd(available + held);

export const presentAccount = ({ profile, balances, storage, pricing }: Statement): Account => ({
  id: profile.id,
  object: "account",
  name: profile.name,
  suspended: profile.suspended,
  balance_usd: balanceUsd(balances),
  held_usd: toUsd(balances.held),
  available_usd: toUsd(balances.available),
  earnings: {
    pending_usd: toUsd(balances.earnings_pending),
    available_usd: toUsd(balances.earnings_available),
  },
  written_off_usd: toUsd(writtenOffMicros(balances)),
  storage: storage ?? { used_bytes: 0, quota_bytes: null, custom_quota: false },
  pricing: pricing ?? null,
});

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
    summary: "Read the balance, earnings and storage",
    access: keyWithRole("inference", "provider", "master"),
    reply: Account,
    handle: async ({ caller }) => presentAccount(await caller.account.statement(caller.key)),
  }),

  route({
    id: "updateAccount",
    method: "PATCH",
    path: "/v1/account",
    summary: "Rename the organization, or set its prices for customers",
    access: masterKey,
    body: AccountChanges,
    example: { name: "Acme" },
    reply: Account,
    async handle({ caller: { account, key }, body }) {
      // The prices go first, because only they can be refused.
      if (body.pricing !== undefined) await account.replacePricing(key, body.pricing);
      if (body.name !== undefined) await account.rename(key, body.name);
      return presentAccount(await account.statement(key));
    },
  }),
];
