import { parse } from "csv-parse/sync";
import { MAIN_INPUTS, toFieldName } from "../input/fields.ts";
import { type Columns, isKnownName } from "./columns.ts";
import { type Entry, parseEntry } from "./row.ts";

const DELIMITERS = [",", ";", "\t", "|"];
/**
 * This character is never in the text. As the delimiter of a one-column file, it keeps commas inside their
 * cells.
 */
const NO_DELIMITER = "\0";
/** The header is looked for in this many lines, because a title and notes may come before it. */
const HEADER_LINES = 30;

interface Header {
  index: number;
  delimiter: string;
  names: string[];
}

const OPTIONS = { relax_column_count: true, relax_quotes: true, ltrim: true, record_delimiter: "\n" };

function parseCells(line: string, delimiter: string): string[] {
  try {
    return parse(line, { ...OPTIONS, delimiter, ltrim: delimiter !== "\t" })[0] ?? [];
  } catch {
    return [];
  }
}

/**
 * Finds the header, which is a line that names a prompt or two inputs. The line that names the most inputs
 * wins, so that a title such as "Prompts" is not mistaken for it.
 */
export function findHeader(lines: string[]): Header | undefined {
  const candidates = lines.slice(0, HEADER_LINES).flatMap((line, index) =>
    DELIMITERS.flatMap((delimiter) => {
      const names = parseCells(line, delimiter);
      const known = names.filter(isKnownName).map(toFieldName);
      const isHeader = known.length > 1 || known.some((name) => MAIN_INPUTS.includes(name));
      return isHeader
        ? [
            {
              index,
              delimiter: names.length > 1 ? delimiter : NO_DELIMITER,
              names,
              score: new Set(known).size,
            },
          ]
        : [];
    }),
  );
  return candidates.sort((a, b) => b.score - a.score || a.index - b.index)[0];
}

function checkHeader({ index, names }: Header, columns: Columns): Entry[] {
  const used = names.filter((name) => name.trim() !== "" && columns.label(name) === undefined);
  const twice = used.map(toFieldName).find((name, position, all) => all.indexOf(name) !== position);
  const messages = [
    ...used.map((name) => columns.check(name)),
    twice && `The column \`${twice}\` is there twice.`,
  ];
  return messages.flatMap((message) => (message ? { line: index + 1, message } : []));
}

/** Returns each record with the line on which it starts. Throws if a quote is never closed. */
function parseRecords(lines: string[], { index, delimiter }: Header): { line: number; cells: string[] }[] {
  const records: { line: number; cells: string[] }[] = [];
  let line = index + 2;
  const on_record = (cells: string[]) => {
    records.push({ line, cells });
    line += cells.join("").split("\n").length;
    return null;
  };
  try {
    parse(lines.slice(index + 1).join("\n"), { ...OPTIONS, delimiter, ltrim: delimiter !== "\t", on_record });
  } catch {
    throw new Error(`Line ${line} opens a quote that is never closed.`);
  }
  return records;
}

export function readCsv(text: string, columns: Columns): Entry[] {
  const lines = text.split("\n");
  const header = findHeader(lines);
  if (!header)
    throw new Error(
      "It has no header with a `prompt` column. Add one, or for a plain list of prompts add --format text.",
    );
  const problems = checkHeader(header, columns);
  if (problems.length > 0) return problems;

  const { names, delimiter } = header;
  const isFiller = (cells: string[]) =>
    cells.every((cell) => cell.trim() === "") ||
    cells.every((cell, column) => toFieldName(cell) === toFieldName(names[column] ?? ""));
  return parseRecords(lines, header)
    .filter(({ cells }) => !isFiller(cells))
    .map(({ line, cells }) => {
      if (cells.length > 1 && /^\s*(grand |sub)?(totals?|sum):?\s*$/i.test(cells[0] ?? ""))
        return { line, message: "This looks like a row of totals, and not a job. Delete it." };
      // A data frame writes its row numbers into a first column with no name.
      const stray = cells.findIndex(
        (cell, column) =>
          cell.trim() !== "" && !names[column]?.trim() && !(column === 0 && /^\d+$/.test(cell)),
      );
      if (stray !== -1)
        return {
          line,
          message: `Column ${stray + 1} has a value and no heading. If a cell holds "${delimiter}", put that cell in quotes.`,
        };
      return parseEntry(
        line,
        cells.flatMap((cell, column) =>
          names[column]?.trim() ? [[names[column], cell] as [string, string]] : [],
        ),
        columns,
      );
    });
}
