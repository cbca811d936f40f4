import { styleText } from "node:util";
import type { createLogUpdate } from "log-update";
import { nameCommands } from "./routes.ts";

/** Replaces the control characters with which a provider's or a gateway's text could drive the terminal. */
export const stripControlCharacters = (text: string): string => text.replace(/[^\P{Cc}\n]/gu, " ");

/** Makes a user's text one line of at most `length` characters, without the marks that reorder what is shown. */
export function toOneLine(text: string, length: number): string {
  const line = text.replace(/[\s\p{Cc}\p{Bidi_Control}]+/gu, " ").trim();
  return line.length > length ? `${line.slice(0, length - 1).toWellFormed()}…` : line;
}

/** Results go to stdout, one JSON value a line. */
export const printJson = (value: unknown): void => console.log(JSON.stringify(value));

/** Everything that is not a result goes to stderr. */
export const printNote = (text: string): void => console.error(stripControlCharacters(text));

export const CLEAR_LINE = "\r\u001b[2K";

/** Reports whether stderr is a terminal whose lines may be redrawn. */
export const canRedraw = (): boolean =>
  process.stderr.isTTY && process.env.TERM !== "dumb" && !process.env.NO_COLOR;

/** A group of lines at the foot of a terminal. Each call replaces what the last one drew. */
export type RedrawArea = ReturnType<typeof createLogUpdate>;

/** `log-update` is slow to load and only a terminal needs it, so it is imported here on demand. */
export async function openRedrawArea(...options: Parameters<typeof createLogUpdate>): Promise<RedrawArea> {
  return (await import("log-update")).createLogUpdate(...options);
}

export const errorMessage = (error: unknown): string =>
  nameCommands(error instanceof Error ? error.message : String(error));

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const drawBar = (fraction: number, cells: number): string =>
  "█".repeat(Math.round(fraction * cells)).padEnd(cells, "░");

type Columns<Row> = Record<string, (row: Row) => string | number | null | undefined>;

/**
 * Prints aligned columns with headings in a terminal. In a pipe it prints one tab-separated line for each
 * row, for `cut` and `awk`.
 */
export function printTable<Row>(rows: Row[], columns: Columns<Row>, whenEmpty: string): void {
  const cells = rows.map((row) =>
    Object.values(columns).map((cell) =>
      stripControlCharacters(String(cell(row) ?? "-")).replace(/\s+/g, " "),
    ),
  );
  if (rows.length === 0) printNote(whenEmpty);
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

/** Prints names and values in two columns, and leaves out any fact that has no value. */
export function printFacts(facts: Record<string, string | number | null | undefined>): void {
  const given = Object.entries(facts).filter(([, value]) => value !== null && value !== undefined);
  const width = Math.max(...given.map(([name]) => name.length));
  for (const [name, value] of given)
    console.log(`${styleText("dim", name.padEnd(width))}  ${stripControlCharacters(String(value))}`);
}
