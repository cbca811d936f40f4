import type { ReactNode } from "react";
import type { Pages } from "../api/queries.ts";
import { Loaded, Problem } from "./states.tsx";

export interface Column<Row> {
  name: string;
  cell: (row: Row) => ReactNode;
  /** A `number` is set to the right. `actions` has no visible heading. */
  kind?: "number" | "actions";
}

interface TableProps<Row> {
  columns: Column<Row>[];
  empty?: ReactNode;
}

const keyOf = (row: object, index: number): string => String(Reflect.get(row, "id") ?? index);

/** On a phone each row becomes a block of named values. */
export function Table<Row extends object>({
  rows,
  columns,
  empty,
}: TableProps<Row> & { rows: Row[] }): ReactNode {
  if (rows.length === 0) return empty;
  return (
    <div className="table">
      <table>
        <thead>
          <tr>
            {columns.map(({ name, kind }) => (
              <th key={name} scope="col" className={kind}>
                {kind === "actions" ? <span className="unseen">{name}</span> : name}
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={keyOf(row, index)}>
              {columns.map(({ name, kind, cell }) => (
                <td key={name} className={kind} data-name={name}>
                  <div>{cell(row)}</div>
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function PagedTable<Row extends object>({
  pages,
  ...table
}: TableProps<Row> & { pages: Pages<Row> }): ReactNode {
  return (
    <Loaded query={pages}>
      {(rows) => (
        <>
          <Table rows={rows} {...table} />
          {pages.isFetchNextPageError && <Problem error={pages.error} />}
          {pages.hasNextPage && (
            <button
              type="button"
              className="button more"
              aria-busy={pages.isFetchingNextPage}
              onClick={() => pages.fetchNextPage()}
            >
              Show more
            </button>
          )}
        </>
      )}
    </Loaded>
  );
}

/** A cell of two lines. */
export function Named({ children, detail }: { children: ReactNode; detail: ReactNode }): ReactNode {
  return (
    <>
      <div className="strong">{children}</div>
      <div className="hint">{detail}</div>
    </>
  );
}
