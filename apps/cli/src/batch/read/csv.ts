import { parse } from "csv-parse/sync";
import type { Columns } from "./columns.ts";
import { isRule } from "./junk.ts";
import { type Reading, skippedNote } from "./row.ts";
import { chooseHeader, describeMissingHeader, HEADER_LINES, readTable, type TableRow } from "./table.ts";

const DELIMITERS = [",", ";", "\t", "|"];
/**
 * This character is never in the text. As the delimiter of a one-column file, it keeps commas inside their
 * cells.
 */
const NO_DELIMITER = "\0";

interface Header extends TableRow {
  delimiter: string;
}

const OPTIONS = { relax_column_count: true, relax_quotes: true, ltrim: true, record_delimiter: "\n" };

function parseCells(line: string, delimiter: string): string[] {
  try {
    return parse(line, { ...OPTIONS, delimiter, ltrim: delimiter !== "\t" })[0] ?? [];
  } catch {
    return [];
  }
}

export function findHeader(lines: string[], columns: Columns): Header | undefined {
  const candidates = lines.slice(0, HEADER_LINES).flatMap((text, index) =>
    DELIMITERS.map((delimiter) => {
      // The headings of a Markdown table may be bold.
      const cells = parseCells(delimiter === "|" ? text.replaceAll("**", "") : text, delimiter);
      return { line: index + 1, cells, delimiter: cells.length > 1 ? delimiter : NO_DELIMITER };
    }),
  );
  return chooseHeader(candidates, columns);
}

/** Returns each record with the line on which it starts. Throws if a quote is never closed. */
function parseRecords(lines: string[], { line: headerLine, delimiter }: Header): TableRow[] {
  const records: TableRow[] = [];
  let line = headerLine + 1;
  const on_record = (cells: string[]) => {
    records.push({ line, cells });
    line += cells.join("").split("\n").length;
    return null;
  };
  try {
    parse(lines.slice(headerLine).join("\n"), {
      ...OPTIONS,
      delimiter,
      ltrim: delimiter !== "\t",
      on_record,
    });
  } catch {
    throw new Error(`Line ${line} opens a quote that is never closed.`);
  }
  return records;
}

/** In a Markdown table, `\|` is a bar inside a cell, and a line that has no bar is not part of the table. */
function readMarkdownTable(lines: string[], header: Header, above: TableRow[], columns: Columns): Reading {
  const isOutside = (text: string, index: number) => index >= header.line && !text.includes("|");
  const inside = lines.map((text, index) =>
    isOutside(text, index) ? "" : text.replaceAll("\\|", NO_DELIMITER),
  );
  const rows = parseRecords(inside, header).map(({ line, cells }) => ({
    line,
    cells: cells.map((cell) => cell.replaceAll(NO_DELIMITER, "|")),
  }));
  const { entries, notes } = readTable(
    header,
    [...above, ...rows],
    columns,
    'Write a "|" in a cell as "\\|".',
  );
  const outside = lines.flatMap((text, index) =>
    isOutside(text, index) && text.trim() !== "" ? skippedNote(index + 1, text, "is outside the table") : [],
  );
  return { entries, notes: [...notes, ...outside] };
}

export function readCsv(text: string, columns: Columns): Reading {
  const lines = text.split("\n");
  const header = findHeader(lines, columns);
  if (!header)
    throw new Error(`${describeMissingHeader(columns)} For a plain list of prompts, add --format text.`);
  const { line, delimiter } = header;
  const above = lines.slice(0, line - 1).map((each, index) => ({
    line: index + 1,
    cells: /^sep=.$/.test(each) || isRule(each) ? [] : parseCells(each, delimiter),
  }));
  if (delimiter === "|" && /^\s*\|/.test(lines[line - 1] ?? ""))
    return readMarkdownTable(lines, header, above, columns);
  const advice = `If a cell holds "${delimiter}", put that cell in quotes.`;
  return readTable(header, [...above, ...parseRecords(lines, header)], columns, advice);
}
