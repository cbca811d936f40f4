import { nullable, numberColumn } from "../../platform/durable/columns.ts";
import { queryRows } from "../../platform/durable/table.ts";
import { type ConfirmedBook, type RowKey, rowKeyColumn, saveScan, takeScan } from "../money/scans.ts";
import type { Scope } from "../scope.ts";

/** A page is smaller than one of the ledger, because most of these rows hold JSON that must be parsed. */
export const TABLE_PAGE_ROWS = 1000;

/**
 * Each statement reads the rows after a key. It gives every row, with no amount for those that do not count, because
 * a filter could read any number of rows to fill a page.
 */
const jobsWith = (status: string) =>
  `SELECT seq AS key, job ->> '$.order.holdMicros' AS micros FROM jobs WHERE status = '${status}' AND seq > ?1`;
const itemsOf = (table: string, amount: string, condition = "true") =>
  `SELECT id AS key, iif(${condition}, ${amount}, 0) AS micros FROM ${table} WHERE id > ?1`;
const AMOUNT = "(item ->> 'amountMicros')";
const withStatus = (status: string) => `item ->> 'status' = '${status}'`;

/** For each book, the words that describe the total that it must equal, and the rows that make up that total. */
export const CONFIRMING_TABLES: Record<ConfirmedBook, { description: string; start: RowKey; sql: string }> = {
  held: {
    description: "the jobs under way need",
    start: Number.MIN_SAFE_INTEGER,
    sql: `${jobsWith("queued")} UNION ALL ${jobsWith("running")}`,
  },
  earnings_pending: {
    description: "the sales that are maturing come to",
    start: "",
    sql: "SELECT job_id AS key, amount_micros AS micros FROM maturing WHERE job_id > ?1",
  },
  payments: {
    description: "its top-ups come to",
    start: "",
    sql: itemsOf("top_ups", `-${AMOUNT} - coalesce(item ->> 'taxMicros', 0)`, withStatus("succeeded")),
  },
  returned: {
    description: "its refunded and disputed top-ups come to",
    start: "",
    sql: itemsOf("top_ups", "item ->> 'returnedMicros'"),
  },
  transfers: {
    description: "its pending payouts come to",
    start: "",
    sql: itemsOf("payouts", AMOUNT, withStatus("pending")),
  },
  paid_out: {
    description: "its paid payouts come to",
    start: "",
    sql: itemsOf(
      "payouts",
      `${AMOUNT} - ifnull(item ->> 'reversedMicros', 0)`,
      `${withStatus("paid")} AND item ->> 'byHand' IS NULL`,
    ),
  },
  paid_by_hand: {
    description: "its payouts by hand come to",
    start: "",
    sql: itemsOf("payouts", AMOUNT, `${withStatus("paid")} AND item ->> 'byHand'`),
  },
  refunds: {
    description: "its refunded reports come to",
    start: "",
    sql: itemsOf("reports", "-(item ->> '$.usage.costMicros')", "item ->> '$.report.status' = 'refunded'"),
  },
};

/** Adds one more page to a run's scan of a book's table. With the last page, it returns the table's present total. */
export function scanPage(
  scope: Scope,
  book: ConfirmedBook,
  run: string,
): { rows: number; totalMicros: number | undefined } {
  const { start, sql } = CONFIRMING_TABLES[book];
  const scan = takeScan(scope, book, run) ?? { lastKey: start, micros: 0 };
  const shape = { key: rowKeyColumn, micros: nullable(numberColumn) };
  const rows = queryRows(scope.db, shape, `${sql} ORDER BY 1 LIMIT ${TABLE_PAGE_ROWS}`, scan.lastKey);
  const micros = rows.reduce((sum, row) => sum + (row.micros ?? 0), scan.micros);
  const lastKey = rows[TABLE_PAGE_ROWS - 1]?.key;
  if (lastKey !== undefined) saveScan(scope, book, run, { lastKey, micros });
  return { rows: rows.length, totalMicros: lastKey === undefined ? micros : undefined };
}
