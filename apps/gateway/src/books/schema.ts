import type { Migration } from "../platform/durable/database.ts";

export const BOOKS_TABLES: Migration = [
  "CREATE TABLE book_months (month TEXT PRIMARY KEY, days TEXT NOT NULL) WITHOUT ROWID",
  `CREATE TABLE postings (
    id TEXT PRIMARY KEY,
    book TEXT NOT NULL,
    micros INTEGER NOT NULL,
    reason TEXT,
    created_ms INTEGER NOT NULL
  ) WITHOUT ROWID`,
  "CREATE INDEX postings_by_book ON postings (book, created_ms)",
  `CREATE TABLE stripe_totals (
    organization TEXT NOT NULL,
    book TEXT NOT NULL,
    micros INTEGER NOT NULL,
    PRIMARY KEY (organization, book)
  ) WITHOUT ROWID`,
  `CREATE TABLE stripe_recent (
    id TEXT PRIMARY KEY,
    organization TEXT,
    book TEXT,
    micros INTEGER NOT NULL,
    created_ms INTEGER NOT NULL
  ) WITHOUT ROWID`,
  "CREATE INDEX stripe_recent_by_time ON stripe_recent (created_ms)",
  "CREATE INDEX stripe_recent_by_organization ON stripe_recent (organization, book)",
];
