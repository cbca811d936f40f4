import { styleText } from "node:util";

/** Text from a provider or a gateway, without the control characters that could drive a terminal. */
export const printable = (text: string): string => text.replace(/[^\P{Cc}\n]/gu, " ");

/** Results go to stdout, one JSON value a line. */
export const printJson = (value: unknown): void => console.log(JSON.stringify(value));

/** Everything that is not a result goes to stderr. */
export const note = (text: string): void => console.error(printable(text));

/** Whether stderr may be redrawn. */
export const isLive = (): boolean =>
  process.stderr.isTTY && process.env.TERM !== "dumb" && !process.env.NO_COLOR;

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const bar = (fraction: number, cells: number): string =>
  "█".repeat(Math.round(fraction * cells)).padEnd(cells, "░");

type Columns<Row> = Record<string, (row: Row) => string | number | null | undefined>;

/** Aligned under a heading in a terminal. In a pipe it is one line a row, with tabs, for `cut` and `awk`. */
export function printTable<Row>(rows: Row[], columns: Columns<Row>, whenEmpty: string): void {
  const cells = rows.map((row) =>
    Object.values(columns).map((cell) => printable(String(cell(row) ?? "-")).replace(/\s+/g, " ")),
  );
  if (rows.length === 0) note(whenEmpty);
  else if (!process.stdout.isTTY) console.log(cells.map((line) => line.join("\t")).join("\n"));
  else {
    const headings = Object.keys(columns);
    const widths = headings.map((heading, index) =>
      Math.max(heading.length, ...cells.map((line) => line[index]?.length ?? 0)),
    );
    const align = (line: string[]) =>
      line
        .map((cell, index) => cell.padEnd(widths[index] ?? 0))
        .join("  ")
        .trimEnd();
    console.log([styleText("dim", align(headings)), ...cells.map(align)].join("\n"));
  }
}

/** Leaves out a fact that has no value. */
export function printFacts(facts: Record<string, string | number | null | undefined>): void {
  const given = Object.entries(facts).filter(([, value]) => value !== null && value !== undefined);
  const width = Math.max(...given.map(([name]) => name.length));
  for (const [name, value] of given)
    console.log(`${styleText("dim", name.padEnd(width))}  ${printable(String(value))}`);
}
