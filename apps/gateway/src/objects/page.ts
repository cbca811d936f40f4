import type { PageQuery } from "@capstan/protocol";
import type { Database, SqlValue } from "./database.ts";

export interface Page<Item> {
  items: Item[];
  nextCursor: string | null;
}

/** Pages run newest first, and a cursor is the `seq` that the next one lies below. */
export const startOf = (query: PageQuery): number => Number(query.cursor ?? Number.MAX_SAFE_INTEGER);

/** `rows` holds one more than the limit when there is a further page. */
export function pageOf<Row extends { seq: number }>(query: PageQuery, rows: Row[]): Page<Row> {
  const items = rows.slice(0, query.limit);
  return { items, nextCursor: rows.length > query.limit ? String(items.at(-1)?.seq) : null };
}

export const mapPage = <Row, Item>(page: Page<Row>, toItem: (row: Row) => Item): Page<Item> => ({
  ...page,
  items: page.items.map(toItem),
});

/** Reads one page of `select`. `filters` maps SQL expressions, written in code, to the values they must equal. */
export function readPage<Row extends { seq: number }, Item = Row>(
  db: Database,
  select: string,
  filters: Record<string, SqlValue | undefined>,
  query: PageQuery,
  toItem: (row: Row) => Item,
): Page<Item> {
  const given = Object.entries(filters).flatMap(([column, value]) =>
    value === undefined ? [] : [{ column, value }],
  );
  const tests = given.map(({ column }) => ` AND ${column} = ?`).join("");
  const values = [startOf(query), ...given.map(({ value }) => value), query.limit + 1];
  return mapPage(
    pageOf(query, db.all<Row>(`${select} WHERE seq < ?${tests} ORDER BY seq DESC LIMIT ?`, ...values)),
    toItem,
  );
}
