import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { queryRows } from "../../platform/durable/table.ts";
import { readBalances } from "../money/ledger.ts";
import type { Scope } from "../scope.ts";

/** Stripe normally answers a transfer within seconds. */
const STUCK_AFTER_MS = 3600_000;
const NEWEST_PAYOUTS = 500;
const MAX_NAMED_PAYOUTS = 5;

const COLUMNS = { id: textColumn, micros: numberColumn, createdMs: numberColumn };
const PENDING_SQL = `SELECT id, item ->> 'amountMicros' AS micros, item ->> 'createdMs' AS created_ms
  FROM (SELECT * FROM payouts ORDER BY seq DESC LIMIT ${NEWEST_PAYOUTS}) WHERE item ->> 'status' = 'pending'`;

export interface StuckPayouts {
  micros: number;
  ids: string[];
}

/** Whatever is on its way out, and is not in a recent payout, is stuck. So only the newest payouts need be read. */
export function findStuckPayouts(scope: Scope): StuckPayouts | null {
  let micros = readBalances(scope).transfers;
  if (micros === 0) return null;
  const ids: string[] = [];
  for (const payout of queryRows(scope.db, COLUMNS, PENDING_SQL)) {
    if (payout.createdMs > scope.nowMs - STUCK_AFTER_MS) micros -= payout.micros;
    else ids.push(payout.id);
  }
  return micros > 0 ? { micros, ids: ids.slice(0, MAX_NAMED_PAYOUTS) } : null;
}
