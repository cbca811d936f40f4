import { booleanColumn, nullable, numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";

/** This table has a row for each earning that is pending. */
export const maturingTable = new Table("maturing", {
  jobId: textColumn,
  amountMicros: numberColumn,
  dueMs: numberColumn,
  /** This is null for a sale that an earlier release recorded. */
  buyer: nullable(textColumn),
  uninspected: booleanColumn,
  /** The `dueMs` that it had before it was first held, or null if it never was. */
  unheldDueMs: nullable(numberColumn),
});
