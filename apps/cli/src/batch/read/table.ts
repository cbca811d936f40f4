// The rules that a CSV file and a workbook's sheet share.
import { MAIN_INPUTS } from "../../input/fields.ts";
import { type Columns, isKnownName, toHeadingKey } from "./columns.ts";
import { isRule } from "./junk.ts";
import { type Entry, type Problem, parseEntry, quote, type Reading, skippedNote } from "./row.ts";

/** The header is looked for in this many lines, because a title and notes may come before it. */
export const HEADER_LINES = 30;

export function describeMissingHeader({ mapped }: Columns): string {
  const advice =
    mapped.length > 0
      ? `--column names ${mapped.map(quote).join(", ")}, so compare that with the file's headings.`
      : 'If the prompts are under another heading, add --column "HEADING=prompt".';
  return `It has no header with a \`prompt\` column. ${advice}`;
}

export interface TableRow {
  line: number;
  cells: string[];
  /** The columns that hold a formula with no saved result. */
  uncalculated?: number[];
}

const isBlank = (cell = ""): boolean => cell.trim() === "";

/**
 * Finds the header, which is a row that names a prompt or two inputs. The row that names the most inputs
 * wins, so that a title such as "Prompts" is not mistaken for it.
 */
export function chooseHeader<Candidate extends TableRow>(
  rows: Candidate[],
  columns: Columns,
): Candidate | undefined {
  const scored = rows.flatMap((row) => {
    const known = row.cells.map((cell) => columns.name(cell)).filter(isKnownName);
    const isHeader =
      known.length > (columns.hasPrompt ? 0 : 1) || known.some((name) => MAIN_INPUTS.includes(name));
    const own = row.cells.filter((cell) => columns.label(cell) !== undefined).length;
    return isHeader ? [{ row, score: new Set(known).size, own }] : [];
  });
  return scored.sort((a, b) => b.score - a.score || b.own - a.own || a.row.line - b.row.line)[0]?.row;
}

function checkHeader({ line, cells }: TableRow, columns: Columns): Problem[] {
  const headings = cells.filter((cell) => !isBlank(cell));
  const inputs = headings.filter(
    (heading) => columns.label(heading) === undefined && columns.name(heading) !== "",
  );
  const twice = [...Map.groupBy(inputs, (heading) => columns.name(heading))].filter(
    ([, all]) => all.length > 1,
  );
  const missing = columns.mapped.filter(
    (heading) => !headings.map(toHeadingKey).includes(toHeadingKey(heading)),
  );
  return [
    ...missing.map(
      (heading) =>
        `--column names ${quote(heading)}, but the headings are ${headings.map(quote).join(", ")}.`,
    ),
    ...inputs.flatMap((heading) => columns.check(heading) ?? []),
    ...twice.map(
      ([name, all]) =>
        `The column \`${name}\` is there twice, as ${all.map(quote).join(" and ")}. Delete one, or ignore it with --column "HEADING=".`,
    ),
  ].map((message) => ({ line, message }));
}

function parseRow(
  { line, cells, uncalculated = [] }: TableRow,
  headings: string[],
  columns: Columns,
  strayAdvice: string,
): Entry {
  if (headings.length > 1 && cells.length > 1 && /^\s*(grand |sub)?(totals?|sum):?\s*$/i.test(cells[0] ?? ""))
    return { line, message: "This looks like a row of totals, and not a job. Delete it." };
  // A data frame writes its row numbers into a first column with no name.
  const stray = cells.findIndex(
    (cell, column) => !isBlank(cell) && isBlank(headings[column]) && !(column === 0 && /^\d+$/.test(cell)),
  );
  if (stray !== -1)
    return {
      line,
      message: `Column ${stray + 1} has ${quote(cells[stray]?.trim() ?? "")} and no heading. ${strayAdvice}`,
    };
  const formula = uncalculated.find((column) => columns.name(headings[column] ?? "") !== "");
  if (formula !== undefined)
    return {
      line,
      message: `\`${headings[formula]}\` is ${quote(cells[formula] ?? "")}, a formula with no saved result. Open the workbook in a spreadsheet program, recalculate it and save it.`,
    };
  return parseEntry(
    line,
    headings.flatMap((heading, column) =>
      isBlank(heading) ? [] : [[heading, cells[column] ?? ""] as [string, string]],
    ),
    columns,
  );
}

/** Reads the rows under a header. `strayAdvice` says what to do about a value that has no heading. */
export function readTable(
  header: TableRow,
  rows: TableRow[],
  columns: Columns,
  strayAdvice: string,
): Reading {
  const reading: Reading = { entries: checkHeader(header, columns), notes: [] };
  if (reading.entries.length > 0) return reading;
  const keys = header.cells.map(toHeadingKey);
  const promptColumn = header.cells.findIndex((heading) => columns.name(heading) === "prompt");
  for (const row of rows) {
    const { line, cells } = row;
    const values = cells.filter((cell) => !isBlank(cell)).map((cell) => cell.trim());
    const isRepeatedHeader = cells.every((cell, column) => toHeadingKey(cell) === (keys[column] ?? ""));
    const isUnderline = line === header.line + 1 && values.every((value) => /^:?-+:?$/.test(value));
    if (values.length === 0 || isRepeatedHeader || isUnderline) continue;
    if (line < header.line) reading.notes.push(skippedNote(line, values.join(" "), "is above the header"));
    else if (isRule(values.join("")) || isRule(cells[promptColumn] ?? ""))
      reading.notes.push(skippedNote(line, values.join(" "), "is a rule"));
    else reading.entries.push(parseRow(row, header.cells, columns, strayAdvice));
  }
  return reading;
}
