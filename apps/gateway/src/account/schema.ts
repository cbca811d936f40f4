import type { Migration } from "../objects/database.ts";

export const ACCOUNT_MIGRATIONS: readonly Migration[] = [
  [
    `CREATE TABLE organization (
      id TEXT PRIMARY KEY,
      name TEXT NOT NULL,
      fingerprint TEXT NOT NULL,
      created_ms INTEGER NOT NULL,
      queued_jobs INTEGER NOT NULL DEFAULT 0
    ) WITHOUT ROWID`,
    `CREATE TABLE keys (
      seq INTEGER PRIMARY KEY AUTOINCREMENT,
      id TEXT NOT NULL UNIQUE,
      hash TEXT NOT NULL UNIQUE,
      role TEXT NOT NULL,
      created_ms INTEGER NOT NULL
    )`,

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
    "CREATE TABLE books (book TEXT PRIMARY KEY, balance_micros INTEGER NOT NULL) WITHOUT ROWID",

    `CREATE TABLE jobs (
      seq INTEGER PRIMARY KEY AUTOINCREMENT,
      id TEXT NOT NULL UNIQUE,
      status TEXT NOT NULL,
      model TEXT NOT NULL,
      due_ms INTEGER NOT NULL,
      job TEXT NOT NULL
    )`,
    "CREATE INDEX jobs_by_due ON jobs (due_ms)",
    "CREATE INDEX jobs_by_status ON jobs (status)",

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
      due_ms INTEGER NOT NULL,
      file TEXT NOT NULL
    )`,
    "CREATE INDEX files_by_due ON files (due_ms)",
    "CREATE TABLE staged (prefix TEXT PRIMARY KEY, due_ms INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE INDEX staged_by_due ON staged (due_ms)",

    `CREATE TABLE idempotency (
      key TEXT PRIMARY KEY,
      fingerprint TEXT NOT NULL,
      resource TEXT NOT NULL,
      due_ms INTEGER NOT NULL
    ) WITHOUT ROWID`,
    "CREATE INDEX idempotency_by_due ON idempotency (due_ms)",

    `CREATE TABLE outbox (
      destination TEXT NOT NULL,
      seq INTEGER NOT NULL,
      message TEXT NOT NULL,
      failures INTEGER NOT NULL DEFAULT 0,
      retry_ms INTEGER NOT NULL DEFAULT 0,
      PRIMARY KEY (destination, seq)
    ) WITHOUT ROWID`,
  ],
];
