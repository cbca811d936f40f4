import type { PageQuery } from "@capstan/protocol";

export interface Page<Item> {
  items: Item[];
  nextCursor: string | null;
}

/** Reads one page, newest first. `read` returns up to `count` rows whose `seq` is below `beforeSeq`. */
export function readPage<Row extends { seq: number }>(
  query: PageQuery,
  read: (beforeSeq: number, count: number) => Row[],
): Page<Row> {
  return pageOf(query, read(startOf(query), query.limit + 1));
}

export const startOf = (query: PageQuery): number => Number(query.cursor ?? Number.MAX_SAFE_INTEGER);

/** `rows` holds one more than the limit when there is a further page. */
export function pageOf<Row extends { seq: number }>(query: PageQuery, rows: Row[]): Page<Row> {
  const items = rows.slice(0, query.limit);
  return { items, nextCursor: rows.length > query.limit ? String(items.at(-1)?.seq) : null };
}
