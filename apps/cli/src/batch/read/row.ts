import { CapstanError } from "@capstan/sdk";
import { isFields, parseFieldValue, ValueError } from "../../input/fields.ts";
import type { Fields } from "../../kinds/kind.ts";
import { errorMessage } from "../../terminal/print.ts";
import { type Columns, REQUEST_NAMES } from "./columns.ts";
import { isSpreadsheetError } from "./junk.ts";

const MAX_QUOTED_CHARACTERS = 60;

/** A cell as the file has it, even if it is blank. */
export interface Cell {
  heading: string;
  /** The API's name for the column, such as `duration` for `Duration (s)`. */
  name: string;
  text: string;
}

/** What one line of a file asks for. */
export interface Row {
  line: number;
  model?: string;
  fields: Fields;
  metadata: Fields;
  routing?: Fields;
  /** Compare their headings with `toHeadingKey`. */
  cells: Cell[];
}

export interface Problem {
  line: number;
  message: string;
}

export type Entry = Row | Problem;

/** What a file holds. Each note is a warning about a line that was skipped or that looks wrong. */
export interface Reading {
  entries: Entry[];
  notes: Problem[];
}

export const isProblem = (entry: object): entry is Problem => "message" in entry;

export function quote(text: string): string {
  const characters = [...text.slice(0, 4 * MAX_QUOTED_CHARACTERS).replace(/\s+/g, " ")];
  const rest = characters.length > MAX_QUOTED_CHARACTERS ? "…" : "";
  return `"${characters.slice(0, MAX_QUOTED_CHARACTERS).join("")}${rest}"`;
}

export const skippedNote = (line: number, text: string, reason: string): Problem => ({
  line,
  message: `${quote(text.trim())} ${reason}, so it was skipped.`,
});

const describeCell = ({ heading, text }: Cell): string =>
  `\`${heading}\` is ${text === "" ? "empty" : quote(text)}.`;

/** Returns an error's message. If the error is about one of these cells, the message names its heading and value. */
export function describeRowError(cells: Cell[], error: unknown): string {
  const message = errorMessage(error);
  const param = error instanceof CapstanError || error instanceof ValueError ? error.param : undefined;
  const name = param?.replace(/^input\./, "").split(".")[0];
  const cell = cells.find((each) => each.name === name);
  if (!cell) return message;
  const subject = new RegExp(`^\`(input\\.)?${cell.name}\``);
  // A blank cell's value may have come from a flag.
  if (cell.text === "" && !/required/.test(message)) return message;
  return `${describeCell(cell)} ${message.replace(subject, "It")}`;
}

function assign(row: Row, heading: string, value: unknown, columns: Columns): void {
  const name = columns.name(heading);
  const label = columns.label(heading);
  const text = typeof value === "string" ? value.trim() : value === null ? "" : JSON.stringify(value);
  row.cells.push({ heading: heading.trim().replace(/\s+/g, " "), name, text });
  if (text === "" || name === "") return;
  if (label !== undefined) {
    row.metadata = { ...row.metadata, [label]: typeof value === "string" ? text : value };
    return;
  }
  const problem = columns.check(heading) ?? (name in row.fields && `\`${name}\` is given twice.`);
  if (problem) throw new Error(problem);
  if (isSpreadsheetError(text))
    throw new ValueError(name, "That is a spreadsheet's error. Correct the formula, or type a value.");
  if (name === "model") row.model = String(value).trim().toLowerCase();
  else if (REQUEST_NAMES.includes(name)) {
    const nested = typeof value === "string" ? parseFieldValue(name, value) : value;
    if (!isFields(nested)) throw new ValueError(name, `\`${name}\` must be a JSON object.`);
    if (name === "input")
      for (const [inner, each] of Object.entries(nested)) assign(row, inner, each, columns);
    else if (name === "routing") row.routing = nested;
    else row.metadata = { ...row.metadata, ...nested };
  } else row.fields[name] = typeof value === "string" ? parseFieldValue(name, value) : value;
}

/** Turns one line's cells into a row or a problem. A blank cell counts as not given. */
export function parseEntry(
  line: number,
  cells: [heading: string, value: unknown][],
  columns: Columns,
): Entry {
  const row: Row = { line, fields: {}, metadata: {}, cells: [] };
  try {
    for (const [heading, value] of cells) assign(row, heading, value, columns);
    return row;
  } catch (error) {
    return { line, message: describeRowError(row.cells, error) };
  }
}
