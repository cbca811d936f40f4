import { collectionTable } from "../platform/durable/collection.ts";
import type { Migration } from "../platform/durable/database.ts";
import { DOCUMENTS_TABLE } from "../platform/durable/document.ts";
import { IDEMPOTENCY_TABLE } from "../platform/durable/idempotency.ts";
import { OUTBOX_TABLE } from "../platform/durable/outbox.ts";

export const ACCOUNT_MIGRATIONS: readonly Migration[] = [
  [
    `CREATE TABLE organization (
      id TEXT PRIMARY KEY,
      name TEXT NOT NULL,
      fingerprint TEXT NOT NULL,
      created_ms INTEGER NOT NULL,
      policy TEXT NOT NULL DEFAULT '{}',
      suspended TEXT,
      uses_webhooks INTEGER NOT NULL DEFAULT 0,
      queued_jobs INTEGER NOT NULL DEFAULT 0
    ) WITHOUT ROWID`,
    `CREATE TABLE customers (
      seq INTEGER PRIMARY KEY AUTOINCREMENT,
      id TEXT NOT NULL UNIQUE,
      external_id TEXT NOT NULL UNIQUE,
      customer TEXT NOT NULL
    )`,
    `CREATE TABLE keys (
      seq INTEGER PRIMARY KEY AUTOINCREMENT,
      key TEXT NOT NULL,
      id TEXT AS (key ->> 'id') STORED UNIQUE,
      hash TEXT AS (key ->> 'hash') STORED UNIQUE,
      previous_hash TEXT AS (key ->> '$.previous.hash') STORED,
      customer TEXT AS (key ->> '$.customer.id') STORED,
      role TEXT AS (key ->> 'role') STORED
    )`,
    "CREATE INDEX keys_by_previous_hash ON keys (previous_hash) WHERE previous_hash IS NOT NULL",
    "CREATE INDEX keys_by_customer ON keys (customer) WHERE customer IS NOT NULL",
    "CREATE INDEX master_keys ON keys (role) WHERE role = 'master'",
    `CREATE TABLE meters (
      subject TEXT NOT NULL,
      model TEXT NOT NULL,
      meter TEXT NOT NULL,
      PRIMARY KEY (subject, model)
    ) WITHOUT ROWID`,

    `CREATE TABLE ledger (
      seq INTEGER PRIMARY KEY,
      id TEXT NOT NULL,
      type TEXT NOT NULL,
      from_book TEXT NOT NULL,
      to_book TEXT NOT NULL,
      amount_micros INTEGER NOT NULL CHECK (amount_micros > 0),
      job_id TEXT,
      reason TEXT,
      created_ms INTEGER NOT NULL
    )`,
    "CREATE UNIQUE INDEX ledger_sales ON ledger (job_id, type) WHERE from_book = 'sales'",
    "CREATE UNIQUE INDEX ledger_reversals ON ledger (job_id, type) WHERE to_book = 'reversals'",
    "CREATE TABLE books (book TEXT PRIMARY KEY, balance_micros INTEGER NOT NULL) WITHOUT ROWID",

    `CREATE TABLE jobs (
      seq INTEGER PRIMARY KEY AUTOINCREMENT,
      id TEXT NOT NULL UNIQUE,
      status TEXT NOT NULL,
      kind TEXT NOT NULL,
      model TEXT NOT NULL,
      customer TEXT,
      due_ms INTEGER NOT NULL,
      job TEXT NOT NULL
    )`,
    "CREATE INDEX jobs_by_due ON jobs (due_ms)",
    "CREATE INDEX jobs_by_status ON jobs (status)",
    "CREATE INDEX jobs_by_customer ON jobs (customer) WHERE customer IS NOT NULL",

    `CREATE TABLE uploads (
      seq INTEGER PRIMARY KEY,
      job_id TEXT NOT NULL,
      round INTEGER NOT NULL,
      id TEXT NOT NULL,
      name TEXT NOT NULL,
      multipart_id TEXT,
      size_bytes INTEGER NOT NULL,
      stored INTEGER NOT NULL,
      UNIQUE (job_id, id)
    )`,
    `CREATE TABLE files (
      seq INTEGER PRIMARY KEY AUTOINCREMENT,
      id TEXT NOT NULL UNIQUE,
      customer TEXT,
      due_ms INTEGER NOT NULL,
      file TEXT NOT NULL
    )`,
    "CREATE INDEX files_by_due ON files (due_ms)",
    "CREATE INDEX files_by_customer ON files (customer) WHERE customer IS NOT NULL",
    "CREATE TABLE staged (prefix TEXT PRIMARY KEY, due_ms INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE INDEX staged_by_due ON staged (due_ms)",

    `CREATE TABLE turns (
      key_id TEXT NOT NULL,
      model TEXT NOT NULL,
      turn INTEGER NOT NULL,
      PRIMARY KEY (key_id, model)
    ) WITHOUT ROWID`,
    "CREATE TABLE cancellations (subject TEXT PRIMARY KEY, due_ms INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE TABLE maturing (job_id TEXT PRIMARY KEY, amount_micros INTEGER NOT NULL, due_ms INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE INDEX maturing_by_due ON maturing (due_ms)",
    "CREATE TABLE next_payout (id INTEGER PRIMARY KEY CHECK (id = 1), due_ms INTEGER NOT NULL)",
    ...["top_ups", "clawbacks", "payouts", "reports", "members", "invitations"].map(collectionTable),

    ...DOCUMENTS_TABLE,
    ...IDEMPOTENCY_TABLE,
    ...OUTBOX_TABLE,
  ],
  [
    "ALTER TABLE maturing ADD COLUMN buyer TEXT",
    "ALTER TABLE maturing ADD COLUMN uninspected INTEGER NOT NULL DEFAULT 0",
    `CREATE TABLE fingerprints (
      seq INTEGER PRIMARY KEY,
      job_id TEXT NOT NULL,
      key TEXT NOT NULL UNIQUE,
      picture TEXT NOT NULL
    )`,
  ],
  ["ALTER TABLE jobs ADD COLUMN file_ids TEXT"],
  [
    "ALTER TABLE keys ADD COLUMN parent_id TEXT AS (key ->> 'parentId') VIRTUAL",
    "CREATE INDEX keys_by_parent ON keys (parent_id) WHERE parent_id IS NOT NULL",
    "CREATE TABLE meter_groups (key_id TEXT PRIMARY KEY, subject TEXT NOT NULL) WITHOUT ROWID",
  ],
  [
    `CREATE TABLE ledger_checkpoints (
      last_seq INTEGER PRIMARY KEY,
      first_seq INTEGER NOT NULL,
      newest_ms INTEGER NOT NULL,
      sums TEXT NOT NULL,
      key TEXT NOT NULL,
      size_bytes INTEGER NOT NULL,
      sha256 TEXT NOT NULL
    )`,
    "CREATE TABLE ledger_notes (seq INTEGER PRIMARY KEY, reason TEXT NOT NULL)",
    // `last_key` has no type, because it is a number for some tables and text for others.
    `CREATE TABLE scans (
      book TEXT NOT NULL,
      run TEXT NOT NULL,
      last_key NOT NULL,
      micros INTEGER NOT NULL,
      expires_ms INTEGER NOT NULL,
      PRIMARY KEY (book, run)
    ) WITHOUT ROWID`,
    "CREATE TABLE upkeep (task TEXT PRIMARY KEY, due_ms INTEGER NOT NULL) WITHOUT ROWID",
  ],
  [
    "ALTER TABLE organization ADD COLUMN stored_bytes INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE organization ADD COLUMN storage_quota_bytes INTEGER",
    "ALTER TABLE staged ADD COLUMN reserved_bytes INTEGER NOT NULL DEFAULT 0",
    "ALTER TABLE uploads ADD COLUMN reserved_bytes INTEGER NOT NULL DEFAULT 0",
    "UPDATE organization SET stored_bytes = (SELECT coalesce(sum(file ->> 'sizeBytes'), 0) FROM files)",
    "CREATE TABLE uncounted_jobs (id INTEGER PRIMARY KEY CHECK (id = 1), last_seq INTEGER NOT NULL, due_ms INTEGER NOT NULL)",
    "INSERT INTO uncounted_jobs SELECT 1, seq, 0 FROM jobs ORDER BY seq DESC LIMIT 1",
    "CREATE TABLE allowances (subject TEXT PRIMARY KEY, due_ms INTEGER NOT NULL) WITHOUT ROWID",
  ],
  [
    "ALTER TABLE jobs ADD COLUMN token TEXT",
    "CREATE INDEX jobs_by_token ON jobs (token) WHERE token IS NOT NULL",
    "ALTER TABLE files ADD COLUMN token TEXT",
    "CREATE INDEX files_by_token ON files (token) WHERE token IS NOT NULL",
    "CREATE TABLE metered_tokens (id TEXT PRIMARY KEY, due_ms INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE INDEX metered_tokens_by_due ON metered_tokens (due_ms)",
  ],
  [
    `CREATE TABLE wallets (
      customer TEXT PRIMARY KEY,
      seq INTEGER NOT NULL,
      available_micros INTEGER NOT NULL CHECK (available_micros >= 0),
      held_micros INTEGER NOT NULL CHECK (held_micros >= 0)
    ) WITHOUT ROWID`,
    `CREATE TABLE wallet_checkpoints (
      customer TEXT PRIMARY KEY,
      seq INTEGER NOT NULL,
      available_micros INTEGER NOT NULL,
      held_micros INTEGER NOT NULL
    ) WITHOUT ROWID`,
    `CREATE TABLE wallet_entries (
      customer TEXT NOT NULL,
      seq INTEGER NOT NULL,
      id TEXT NOT NULL,
      type TEXT NOT NULL,
      amount_micros INTEGER NOT NULL CHECK (amount_micros > 0),
      available_micros INTEGER NOT NULL,
      held_micros INTEGER NOT NULL,
      job_id TEXT,
      reason TEXT,
      request_key TEXT,
      fingerprint TEXT,
      created_ms INTEGER NOT NULL,
      PRIMARY KEY (customer, seq)
    ) WITHOUT ROWID`,
    "CREATE INDEX wallet_entries_by_age ON wallet_entries (created_ms) WHERE job_id IS NOT NULL",
    "CREATE UNIQUE INDEX wallet_requests ON wallet_entries (customer, request_key) WHERE request_key IS NOT NULL",
    "CREATE INDEX wallet_reasons ON wallet_entries (customer) WHERE reason IS NOT NULL",
    `CREATE TABLE wallet_holds (
      customer TEXT NOT NULL,
      job_id TEXT NOT NULL,
      amount_micros INTEGER NOT NULL,
      PRIMARY KEY (customer, job_id)
    ) WITHOUT ROWID`,
  ],
  [
    "CREATE INDEX clawbacks_by_top_up ON clawbacks (item ->> 'topUpId')",
    "CREATE INDEX reports_by_generation ON reports (item ->> '$.usage.jobId')",
    "CREATE TABLE clawback_checks (id TEXT PRIMARY KEY, due_ms INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE INDEX clawback_checks_by_due ON clawback_checks (due_ms)",
    "INSERT INTO clawback_checks SELECT id, 0 FROM clawbacks WHERE item ->> 'kind' = 'Dispute'",
    "CREATE TABLE payment_holds (top_up_id TEXT PRIMARY KEY, hold TEXT NOT NULL, due_ms INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE INDEX payment_holds_by_due ON payment_holds (due_ms)",
    `CREATE TABLE held_sales (
      seq INTEGER PRIMARY KEY,
      top_up_id TEXT NOT NULL,
      job_id TEXT NOT NULL UNIQUE,
      provider TEXT NOT NULL,
      charge_micros INTEGER NOT NULL,
      fee_micros INTEGER NOT NULL
    )`,
    "CREATE INDEX held_sales_by_top_up ON held_sales (top_up_id)",
    `CREATE TABLE earning_holds (
      seq INTEGER PRIMARY KEY,
      job_id TEXT NOT NULL,
      for_report INTEGER NOT NULL,
      reason TEXT NOT NULL,
      amount_micros INTEGER NOT NULL,
      revision INTEGER NOT NULL,
      active INTEGER NOT NULL,
      due_ms INTEGER NOT NULL,
      UNIQUE (job_id, for_report)
    )`,
    "CREATE INDEX earning_holds_by_due ON earning_holds (due_ms)",
    "CREATE INDEX earning_holds_by_active ON earning_holds (active)",
    "ALTER TABLE maturing ADD COLUMN unheld_due_ms INTEGER",
  ],
  [
    "ALTER TABLE jobs ADD COLUMN keep INTEGER",
    "ALTER TABLE jobs ADD COLUMN kept_bytes INTEGER",
    "CREATE INDEX jobs_by_keep ON jobs (keep) WHERE keep IS NOT NULL",
    "CREATE TABLE kept (subject TEXT PRIMARY KEY, jobs INTEGER NOT NULL, bytes INTEGER NOT NULL) WITHOUT ROWID",
    `CREATE TABLE deleted_customers (
      id TEXT PRIMARY KEY,
      external_id TEXT,
      erasure TEXT,
      requested_ms INTEGER,
      finished_ms INTEGER
    ) WITHOUT ROWID`,
    "CREATE INDEX deleted_customers_by_external_id ON deleted_customers (external_id)",
    "CREATE INDEX deleted_customers_by_erasure ON deleted_customers (erasure)",
    // Until now a customer needed a key to have jobs or files, and a deleted customer's keys stay.
    `INSERT INTO deleted_customers (id, external_id)
      SELECT customer, max(key ->> '$.customer.externalId') FROM keys
      WHERE customer IS NOT NULL AND customer NOT IN (SELECT id FROM customers) GROUP BY customer`,
    `CREATE TABLE erasures (
      customer TEXT PRIMARY KEY,
      part TEXT NOT NULL,
      before_seq INTEGER NOT NULL,
      due_ms INTEGER NOT NULL
    ) WITHOUT ROWID`,
    "CREATE INDEX erasures_by_due ON erasures (due_ms)",
  ],
  ["CREATE TABLE ledger_days (day TEXT PRIMARY KEY, types TEXT NOT NULL) WITHOUT ROWID"],
  [
    "CREATE TABLE top_up_checks (id TEXT PRIMARY KEY, due_ms INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE INDEX top_up_checks_by_due ON top_up_checks (due_ms)",
    "CREATE INDEX counted_top_ups ON top_ups (seq) WHERE item ->> 'status' IN ('open', 'processing', 'succeeded')",
    "INSERT INTO top_up_checks SELECT id, 0 FROM top_ups WHERE item ->> 'status' IN ('open', 'processing', 'succeeded')",
  ],
  ["CREATE INDEX upkeep_by_due ON upkeep (due_ms)"],
  [
    `CREATE TABLE recent_requests (
      request TEXT NOT NULL,
      arrived_ms INTEGER NOT NULL,
      id TEXT NOT NULL,
      job_id TEXT,
      first_id TEXT NOT NULL,
      first_count INTEGER NOT NULL,
      last_id TEXT NOT NULL,
      last_count INTEGER NOT NULL,
      due_ms INTEGER NOT NULL,
      PRIMARY KEY (request, arrived_ms, id)
    ) WITHOUT ROWID`,
    "CREATE INDEX recent_requests_by_due ON recent_requests (due_ms)",
  ],
];
