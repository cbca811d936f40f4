import type { UsageGroup, UsageRow } from "@capstan/protocol";
import { USAGE_FIELDS } from "@capstan/protocol";
import { stringify } from "csv-stringify/sync";

const TOTALS = ["generations", "completed", "quantity", "unit", "cost_usd"] satisfies (keyof UsageRow)[];

/**
 * Safe to open in a spreadsheet. Text that could start a formula gets an apostrophe, and all text is quoted, so
 * that a semicolon starts no new cell where that is the separator. The byte-order mark makes Excel read UTF-8.
 */
export function usageCsv(rows: UsageRow[], groups: UsageGroup[]): Response {
  const columns = [...groups.map((group) => USAGE_FIELDS[group]), ...TOTALS];
  const options = {
    header: true,
    bom: true,
    escape_formulas: true,
    quoted_string: true,
    record_delimiter: "\r\n",
  };
  return new Response(stringify(rows, { ...options, columns }), {
    headers: {
      "Content-Type": "text/csv; charset=utf-8",
      "Content-Disposition": 'attachment; filename="usage.csv"',
    },
  });
}
