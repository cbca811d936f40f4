// This module gives typed access to a Durable Object's tables. A clause is SQL written in code, and every
// value in it is a parameter. drizzle is not used here, because building one of its queries costs several
// times as much as running it, and a job runs about a hundred queries.

import type { PageQuery } from "@capstan/protocol";
import { cursorSeq, type Page, toPage } from "../page.ts";
import { type Column, numberColumn } from "./columns.ts";
import type { Database, RawRow, SqlValue } from "./database.ts";

type Columns = Record<string, Column<unknown>>;

/** The row that a set of columns reads as. */
export type Row<Shape extends Columns> = { [Key in keyof Shape]: ReturnType<Shape[Key]["read"]> };

type DefaultedKey<Shape> = {
  [Key in keyof Shape]: Shape[Key] extends { hasDefault: true } ? Key : never;
}[keyof Shape];
type NewRow<Shape extends Columns> = Omit<Row<Shape>, DefaultedKey<Shape>> & Partial<Row<Shape>>;

/** A column, with its key in code and its name in SQL. */
type Field = Column<unknown> & { key: string; name: string };

const toFields = (shape: Columns): Field[] =>
  Object.entries(shape).map(([key, column]) => ({
    ...column,
    key,
    name: column.name ?? key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`),
  }));

const listNames = (fields: Field[]): string => fields.map(({ name }) => name).join(", ");

function readRows<Result>(fields: Field[], rows: RawRow[]): Result[] {
  return rows.map((raw) => {
    const row: Record<string, unknown> = {};
    for (const { key, name, read } of fields) row[key] = read(raw[name]);
    return row as Result;
  });
}

function toCondition(expression: string, value: SqlValue | string[]): [sql: string, value: SqlValue] {
  if (!Array.isArray(value)) return [`${expression} = ?`, value];
  if (value.length <= 1) return [`${expression} = ?`, value[0] ?? null];
  return [`${expression} IN (SELECT value FROM json_each(?))`, JSON.stringify(value)];
}

/** Runs a query whose rows are not those of one table, such as a grouped sum. `shape` describes its result columns. */
export const queryRows = <Shape extends Columns>(
  db: Database,
  shape: Shape,
  sql: string,
  ...values: SqlValue[]
): Row<Shape>[] => readRows(toFields(shape), db.all(sql, ...values));

/** Runs a query for a single number, such as a count or a sum. Returns undefined for no row, and for NULL. */
export function queryNumber(db: Database, sql: string, ...values: SqlValue[]): number | undefined {
  const [stored = null] = Object.values(db.first(sql, ...values) ?? {});
  return stored === null ? undefined : numberColumn.read(stored);
}

/** One table, which a migration has created. It names the columns in each statement, and checks and types each row. */
export class Table<Shape extends Columns, Key extends keyof Shape & string = keyof Shape & string> {
  readonly #name: string;
  readonly #fields: Record<string, Field>;

  constructor(name: string, shape: Shape) {
    this.#name = name;
    this.#fields = Object.fromEntries(toFields(shape).map((field) => [field.key, field]));
  }

  all<Selected extends Key>(
    db: Database,
    keys: readonly Selected[],
    clause = "",
    ...values: SqlValue[]
  ): Pick<Row<Shape>, Selected>[] {
    const fields = this.#pickFields(keys);
    return readRows(fields, db.all(`SELECT ${listNames(fields)} FROM ${this.#name} ${clause}`, ...values));
  }

  /** Reads one row. The clause must match at most one, or have a `LIMIT`. */
  first<Selected extends Key>(
    db: Database,
    keys: readonly Selected[],
    clause = "",
    ...values: SqlValue[]
  ): Pick<Row<Shape>, Selected> | undefined {
    return this.all(db, keys, clause, ...values)[0];
  }

  /**
   * Reads one page, newest first, of a table that has a `seq`. `filters` maps SQL expressions to the values that they
   * must equal, or to lists that they must be in.
   */
  page<Selected extends Key>(
    db: Database,
    keys: readonly Selected[],
    query: PageQuery,
    filters: Record<string, SqlValue | string[] | undefined> = {},
  ): Page<Pick<Row<Shape>, Selected> & { seq: number }> {
    const activeFilters = Object.entries(filters).flatMap(([expression, value]) =>
      value === undefined ? [] : [toCondition(expression, value)],
    );
    const conditions = activeFilters.map(([condition]) => ` AND ${condition}`).join("");
    const fields = this.#pickFields([...new Set(["seq", ...keys])]);
    const sql = `SELECT ${listNames(fields)} FROM ${this.#name} WHERE seq < ?${conditions} ORDER BY seq DESC LIMIT ?`;
    const rows = db.all(sql, cursorSeq(query), ...activeFilters.map(([, value]) => value), query.limit + 1);
    return toPage(query, readRows<Pick<Row<Shape>, Selected> & { seq: number }>(fields, rows));
  }

  /** Inserts a row. `clause` may say what to do `ON CONFLICT`. */
  insert(db: Database, row: NewRow<Shape>, clause = "", ...values: SqlValue[]): void {
    this.#insert(db, "INSERT", row, clause, values);
  }

  /** Inserts a row and reads it back. Returns undefined if `clause` made SQLite do nothing. */
  insertReturning<Selected extends Key>(
    db: Database,
    row: NewRow<Shape>,
    keys: readonly Selected[],
    clause = "",
  ): Pick<Row<Shape>, Selected> | undefined {
    const fields = this.#pickFields(keys);
    const rows = this.#insert(db, "INSERT", row, `${clause} RETURNING ${listNames(fields)}`, []);
    return readRows<Pick<Row<Shape>, Selected>>(fields, rows)[0];
  }

  /** Inserts a row in place of any that has the same key. */
  replace(db: Database, row: NewRow<Shape>): void {
    this.#insert(db, "INSERT OR REPLACE", row, "", []);
  }

  update(db: Database, changes: Partial<Row<Shape>>, clause = "", ...values: SqlValue[]): void {
    const [fields, written] = this.#encode(changes);
    const assignments = fields.map(({ name }) => `${name} = ?`).join(", ");
    db.run(`UPDATE ${this.#name} SET ${assignments} ${clause}`, ...written, ...values);
  }

  delete(db: Database, clause = "", ...values: SqlValue[]): void {
    db.run(`DELETE FROM ${this.#name} ${clause}`, ...values);
  }

  deleteReturning<Selected extends Key>(
    db: Database,
    keys: readonly Selected[],
    clause: string,
    ...values: SqlValue[]
  ): Pick<Row<Shape>, Selected>[] {
    const fields = this.#pickFields(keys);
    return readRows(
      fields,
      db.all(`DELETE FROM ${this.#name} ${clause} RETURNING ${listNames(fields)}`, ...values),
    );
  }

  #insert(db: Database, verb: string, row: object, clause: string, values: SqlValue[]): RawRow[] {
    const [fields, written] = this.#encode(row);
    const placeholders = fields.map(() => "?").join(", ");
    return db.all(
      `${verb} INTO ${this.#name} (${listNames(fields)}) VALUES (${placeholders}) ${clause}`,
      ...written,
      ...values,
    );
  }

  #encode(row: object): [Field[], SqlValue[]] {
    const [fields, values] = [this.#pickFields(Object.keys(row)), Object.values(row)];
    return [fields, fields.map(({ write }, index) => write(values[index]))];
  }

  #pickFields(keys: readonly string[]): Field[] {
    return keys.map((key) => {
      const field = this.#fields[key];
      if (!field) throw new Error(`Table ${this.#name} has no column ${key}`);
      return field;
    });
  }
}
