import type { Migration } from "../platform/durable/database.ts";
import { IDEMPOTENCY_TABLE } from "../platform/durable/idempotency.ts";
import { OUTBOX_TABLE } from "../platform/durable/outbox.ts";

export const SENDER_MIGRATIONS: readonly Migration[] = [
  [
    "CREATE TABLE endpoints (seq INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, endpoint TEXT NOT NULL)",
    "CREATE TABLE secrets (owner TEXT PRIMARY KEY, secret TEXT NOT NULL, previous TEXT, previous_until_ms INTEGER) WITHOUT ROWID",

    "CREATE TABLE events (id TEXT PRIMARY KEY, job_id TEXT, due_ms INTEGER NOT NULL, event TEXT NOT NULL)",
    "CREATE INDEX events_by_due ON events (due_ms)",
    "CREATE INDEX events_by_job ON events (job_id) WHERE job_id IS NOT NULL",
    "CREATE TABLE charges (seq INTEGER PRIMARY KEY, due_ms INTEGER NOT NULL, charge TEXT NOT NULL)",
    "CREATE INDEX charges_by_due ON charges (due_ms)",

    `CREATE TABLE deliveries (
      seq INTEGER PRIMARY KEY AUTOINCREMENT,
      id TEXT NOT NULL UNIQUE,
      event_id TEXT NOT NULL,
      endpoint_id TEXT,
      target TEXT NOT NULL,
      status TEXT NOT NULL,
      next_ms INTEGER,
      delivery TEXT NOT NULL
    )`,
    "CREATE INDEX deliveries_by_next ON deliveries (next_ms, endpoint_id, target) WHERE next_ms IS NOT NULL",
    "CREATE INDEX deliveries_by_event ON deliveries (event_id)",

    ...IDEMPOTENCY_TABLE,
    ...OUTBOX_TABLE,
  ],
  [
    "ALTER TABLE deliveries ADD COLUMN customer TEXT NOT NULL DEFAULT ''",
    // The target was a URL without its query. It is cut at the first slash after the scheme.
    `UPDATE deliveries SET
      target = substr(target, 1, 7 + instr(substr(target || '/', 9), '/')),
      customer = coalesce((SELECT event ->> '$.job.customer.id' FROM events WHERE events.id = event_id), '')
    WHERE next_ms IS NOT NULL AND endpoint_id IS NULL`,
    "DROP INDEX deliveries_by_next",
    "CREATE INDEX deliveries_by_next ON deliveries (next_ms, endpoint_id, customer, target) WHERE next_ms IS NOT NULL",
  ],
  [
    "CREATE TABLE mentions (subject TEXT NOT NULL, event_id TEXT NOT NULL, PRIMARY KEY (subject, event_id)) WITHOUT ROWID",
    "CREATE INDEX mentions_by_event ON mentions (event_id)",
    // These follow `listSubjects`. Until now only a job's event had its customer's `id`.
    `INSERT OR IGNORE INTO mentions SELECT * FROM (
      SELECT coalesce(event ->> '$.job.customer.id', 'named ' || (event ->> '$.data.customer_id')) AS subject, id FROM events
      UNION ALL SELECT 'named ' || (value ->> 'customer_id'), events.id FROM events, json_each(event, '$.data.events')
      UNION ALL SELECT value ->> 'generation_id', events.id FROM events, json_each(event, '$.data.events')
        WHERE value ->> 'metadata' != '{}'
    ) WHERE subject IS NOT NULL`,
  ],
];
