export type SqlValue = string | number | null;

/** An object's SQLite storage. Statements are synchronous, so nothing interleaves with a transaction. */
export interface Database {
  all<Row>(sql: string, ...values: SqlValue[]): Row[];
  /** For a statement that yields at most one row. */
  first<Row>(sql: string, ...values: SqlValue[]): Row | undefined;
  run(sql: string, ...values: SqlValue[]): void;
  /** Rolls back if `work` throws. */
  transaction<Result>(work: () => Result): Result;
}

export function databaseOf(storage: DurableObjectStorage): Database {
  const all = <Row>(sql: string, ...values: SqlValue[]) =>
    storage.sql.exec(sql, ...values).toArray() as Row[];
  return {
    all,
    first: <Row>(sql: string, ...values: SqlValue[]) => all<Row>(sql, ...values)[0],
    run: all,
    transaction: (work) => storage.transactionSync(work),
  };
}

/** The statements of one schema version. A released migration is never edited: add another. */
export type Migration = readonly string[];

/** Applies the migrations that this database has not seen, all or none. */
export function migrate(db: Database, migrations: readonly Migration[]): void {
  db.transaction(() => {
    db.run("CREATE TABLE IF NOT EXISTS schema_versions (version INTEGER PRIMARY KEY)");
    const applied = db.all("SELECT version FROM schema_versions").length;
    migrations.slice(applied).forEach((statements, index) => {
      for (const statement of statements) db.run(statement);
      db.run("INSERT INTO schema_versions VALUES (?)", applied + index + 1);
    });
  });
}
