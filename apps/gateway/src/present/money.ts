import { type Account, type LedgerEntry, toUsd } from "@capstan/protocol";
import type { Statement } from "../account/funds.ts";
import type { Balances, Entry } from "../account/ledger.ts";
import { isoTime } from "./time.ts";

export const balanceUsd = ({ available, held }: Balances): number => toUsd(available + held);

export const presentAccount = ({ profile, balances }: Statement): Account => ({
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
