// Copies tables out of Postgres and back in. Every value travels as Postgres's own text for it, so none is changed.

import { type Backup, type BackupRows, CapstanError } from "@capstan/protocol";
import { getTableName, is, type SQL, sql } from "drizzle-orm";
import { PgTable } from "drizzle-orm/pg-core";
import { z } from "zod";
import { isoTime } from "../time.ts";
import type { Postgres } from "./connect.ts";
import * as schema from "./schema.ts";
import * as userSchema from "./user-schema.ts";

const PAGE_ROWS = 1000;

/** These hold only short-lived state. A restore must not bring back a token that has been used, or a session that has ended. */
const SKIPPED_TABLES = [
  "sessions",
  "verifications",
  "sign_in_tries",
  "device_requests",
  "usage_rollup_pause",
];

/** The database may be shared with other programs, so only the tables in Capstan's schemas are copied. */
const TABLE_NAMES = Object.values({ ...schema, ...userSchema })
  .filter((value) => is(value, PgTable))
  .map(getTableName)
  .filter((name) => !SKIPPED_TABLES.includes(name));

/** The instants at which a backup's view of Postgres ends. */
export interface Cutoffs {
  /** Every account's messages were paused by this time, and no account had been copied yet. */
  pausedMs: number;
  /** Every account had been copied by this time. */
  copiedMs: number;
  lastOrganizationSeq: number;
}

/** The JSON is searched as text, because `->>` refuses a document that has `\u0000` anywhere in it. */
const readCreationTime = (column: string): SQL =>
  sql`substring(${sql.identifier(column)}::text FROM '"created_at":"([^"]*)"')::timestamptz`;

/**
 * Leaves out the rows that are too new for the backup's accounts. An account's messages from after `pausedMs` are either
 * in its snapshot's outbox, or about work that the snapshot does not know of.
 */
function toCondition(table: string, { pausedMs, copiedMs, lastOrganizationSeq }: Cutoffs): SQL {
  const [paused, copied] = [isoTime(pausedMs), isoTime(copiedMs)];
  const conditions: Record<string, SQL> = {
    organizations: sql`seq <= ${lastOrganizationSeq}`,
    usage: sql`ended_at < ${paused}`,
    audit_log: sql`created_at < ${paused}`,
    reports: sql`${readCreationTime("report")} < ${paused}`,
    disputes: sql`${readCreationTime("dispute")} < ${paused}`,
    inspections: sql`${readCreationTime("record")} < ${paused}`,
    // Users are read first, so a later row could belong to a user whom the backup lacks.
    logins: sql`created_at < ${copied}`,
    affiliations: sql`created_at < ${copied}`,
  };
  return conditions[table] ?? sql`true`;
}

const TableShape = z.object({ name: z.string(), columns: z.array(z.string()), key: z.array(z.string()) });
type TableShape = z.infer<typeof TableShape>;

/** Describes the tables that are backed up. Those that refer to others come last. */
export async function describeTables(db: Postgres): Promise<TableShape[]> {
  const { rows } = await db.execute(sql`
    SELECT relname AS name,
      (SELECT json_agg(attname ORDER BY attnum) FROM pg_attribute
        WHERE attrelid = class.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = '') AS columns,
      (SELECT json_agg(attname ORDER BY array_position(conkey, attnum)) FROM pg_constraint
        JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey)
        WHERE conrelid = class.oid AND contype = 'p') AS key
    FROM pg_class AS class
    WHERE relnamespace = 'public'::regnamespace AND relname IN ${TABLE_NAMES}
    ORDER BY EXISTS (SELECT FROM pg_constraint WHERE conrelid = class.oid AND contype = 'f'), relname`);
  return z.array(TableShape).parse(rows);
}

const listNames = (names: string[]): SQL => sql.join(names.map(sql.identifier), sql`, `);

const listValues = (values: unknown[]): SQL =>
  sql.join(
    values.map((value) => sql`${value}`),
    sql`, `,
  );

/** Reads the rows after the one with the key `after`. `last` is the key to go on from, or null at the table's end. */
export async function readTablePage(
  db: Postgres,
  { name, columns, key }: TableShape,
  cutoffs: Cutoffs,
  after: string[] | null,
): Promise<{ found: BackupRows; last: unknown[] | null }> {
  const table = sql.identifier(name);
  const texts = columns.map((column) => sql`${sql.identifier(column)}::text`);
  // The key is named with its table, or it would be sorted as the text that is selected.
  const storedKey = sql.join(
    key.map((column) => sql`${table}.${sql.identifier(column)}`),
    sql`, `,
  );
  const { rows } = await db.execute<Record<string, string | null>>(sql`
    SELECT ${sql.join(texts, sql`, `)} FROM ${table}
    WHERE ${toCondition(name, cutoffs)} AND ${after ? sql`(${storedKey}) > (${listValues(after)})` : sql`true`}
    ORDER BY ${storedKey} LIMIT ${PAGE_ROWS}`);
  const last = rows[PAGE_ROWS - 1];
  return {
    found: { table: name, columns, rows: rows.map((row) => columns.map((column) => row[column] ?? null)) },
    last: last ? key.map((column) => last[column]) : null,
  };
}

/** Returns the shape of a backup's table in this database. Throws if the database lacks it, or one of its columns. */
export function requireTable(tables: TableShape[], { name, columns }: Backup["tables"][number]): TableShape {
  const table = tables.find((each) => each.name === name);
  if (table && columns.every((column) => table.columns.includes(column))) return table;
  throw new CapstanError(
    "conflict",
    `This gateway's database has no place for the backup's table ${name}. Upgrade the gateway first.`,
  );
}

/** Inserts a page of a backup. A repeat changes nothing. */
export async function insertTablePage(
  db: Postgres,
  { name, key }: TableShape,
  page: BackupRows,
): Promise<void> {
  if (page.rows.length === 0) return;
  const rows = page.rows.map((row) => sql`(${listValues(row)})`);
  await db.execute(sql`
    INSERT INTO ${sql.identifier(name)} (${listNames(page.columns)}) VALUES ${sql.join(rows, sql`, `)}
    ON CONFLICT (${listNames(key)}) DO NOTHING`);
}

/** Moves each `seq` column's sequence past the rows that were loaded. */
export async function advanceSequences(db: Postgres, tables: TableShape[]): Promise<void> {
  for (const { name } of tables.filter(({ columns }) => columns.includes("seq")))
    await db.execute(
      sql`SELECT setval(pg_get_serial_sequence(${name}, 'seq'), max(seq)) FROM ${sql.identifier(name)}`,
    );
}

export const hasUsersOrOrganizations = async (db: Postgres): Promise<boolean> =>
  (await db.execute(sql`(SELECT 1 FROM users LIMIT 1) UNION ALL (SELECT 1 FROM organizations LIMIT 1)`)).rows
    .length > 0;
