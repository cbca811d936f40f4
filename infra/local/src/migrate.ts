import { neon, neonConfig } from "@neondatabase/serverless";
import { readMigrationFiles } from "drizzle-orm/migrator";
import { StartError } from "./errors.ts";
import { MIGRATIONS } from "./paths.ts";
import type { PostgresAddress } from "./postgres.ts";

const TIMEOUT_MS = 60_000;

/** The table and columns that drizzle's own migrators keep, so that `drizzle-kit migrate` agrees with this. */
const JOURNAL = "drizzle.__drizzle_migrations";

/**
 * Applies drizzle's migrations, each in one transaction with its journal entry. Drizzle's HTTP migrator sends
 * statements singly, so an interruption would leave a schema that can neither be used nor migrated.
 */
export async function migratePostgres({ url, httpEndpoint }: PostgresAddress): Promise<void> {
  if (!/^postgres(ql)?:\/\/[^@]+@[^/]+\/./.test(url) || !URL.canParse(url)) {
    throw new StartError("DATABASE_URL must look like postgres://user:password@host/database.");
  }
  if (httpEndpoint) neonConfig.fetchEndpoint = httpEndpoint;
  const sql = neon(url, { fetchOptions: { signal: AbortSignal.timeout(TIMEOUT_MS) } });
  try {
    await sql.transaction([
      sql.query("CREATE SCHEMA IF NOT EXISTS drizzle"),
      sql.query(
        `CREATE TABLE IF NOT EXISTS ${JOURNAL} (id serial PRIMARY KEY, hash text NOT NULL, created_at bigint)`,
      ),
    ]);
    const [latest] = await sql.query(`SELECT max(created_at) AS created_at FROM ${JOURNAL}`);
    for (const migration of readMigrationFiles({ migrationsFolder: MIGRATIONS })) {
      if (migration.folderMillis <= Number(latest?.created_at)) continue;
      await sql.transaction([
        ...migration.sql.map((statement) => sql.query(statement)),
        sql.query(`INSERT INTO ${JOURNAL} (hash, created_at) VALUES ($1, $2)`, [
          migration.hash,
          migration.folderMillis,
        ]),
      ]);
    }
  } catch (error) {
    const reason = error instanceof Error ? error.message : String(error);
    throw new StartError(`Cannot migrate the database at ${new URL(url).hostname}: ${reason}`);
  }
}
