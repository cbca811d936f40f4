import { DatabaseSync } from "node:sqlite";
import type { Database } from "../src/objects/database.ts";

/** Real SQLite in memory, behind the interface that an object's storage has. */
export function memoryDatabase(): Database {
  const sqlite = new DatabaseSync(":memory:");
  const all = (sql, ...values) =>
    sqlite
      .prepare(sql)
      .all(...values)
      .map((row) => ({ ...row }));
  return {
    all,
    first: (sql, ...values) => all(sql, ...values)[0],
    run: all,
    transaction(work) {
      sqlite.exec("SAVEPOINT work");
      try {
        return work();
      } catch (error) {
        sqlite.exec("ROLLBACK TO work");
        throw error;
      } finally {
        sqlite.exec("RELEASE work");
      }
    },
  };
}
