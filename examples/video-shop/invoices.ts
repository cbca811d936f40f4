import { DatabaseSync } from "node:sqlite";
import type { BillingEvent } from "capstan";
import { DATABASE } from "./settings.ts";

const SHOWN_LINES = 100;

const db = new DatabaseSync(DATABASE);
db.exec(`
  CREATE TABLE IF NOT EXISTS invoice_lines (
    id TEXT PRIMARY KEY,
    customer_id TEXT NOT NULL,
    generation_id TEXT NOT NULL,
    model TEXT NOT NULL,
    price_micros INTEGER NOT NULL,
    cost_micros INTEGER NOT NULL,
    charged_at TEXT NOT NULL
  );
  CREATE INDEX IF NOT EXISTS invoice_lines_by_customer ON invoice_lines (customer_id, charged_at);
`);

/** Amounts are stored in whole millionths of a dollar, so that their sums are exact. */
const toMicros = (usd: number): number => Math.round(usd * 1e6);

/** An event can be delivered more than once, and is written once. A refund is a line with negative amounts. */
export function writeLine(event: BillingEvent): void {
  if (event.customer_id === null) return;
  db.prepare("INSERT INTO invoice_lines VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING").run(
    event.idempotency_key,
    event.customer_id,
    event.generation_id,
    event.model,
    toMicros(event.customer_cost_usd ?? event.cost_usd),
    toMicros(event.cost_usd),
    event.timestamp,
  );
}

/** Returns a customer's latest lines. What the shop itself paid is left out. */
export const readLines = (customerId: string) =>
  db
    .prepare(`SELECT generation_id, model, price_micros / 1e6 AS price_usd, charged_at
      FROM invoice_lines WHERE customer_id = ? ORDER BY charged_at DESC LIMIT ?`)
    .all(customerId, SHOWN_LINES);
