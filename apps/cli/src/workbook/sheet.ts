import { type Calendar, formatNumber } from "./numbers.ts";
import { type Element, forEachElement, isTrue } from "./xml.ts";
import { damaged } from "./zip.ts";

/** This counts the blank cells to the left of a row's last value too. */
const MAX_CELLS = 5_000_000;

export interface SheetRow {
  /** The row's number, as the spreadsheet shows it. */
  line: number;
  cells: string[];
  isHidden: boolean;
  /** The columns whose formula has no saved result. Such a cell's text is the formula. */
  uncalculated: number[];
}

/** Rows count from 1, and columns from 0. */
export interface Range {
  top: number;
  bottom: number;
  left: number;
  right: number;
}

export interface Sheet {
  /** The rows that are not blank, from top to bottom. */
  rows: SheetRow[];
  merged: Range[];
  hiddenColumns: Pick<Range, "left" | "right">[];
}

/** What the cells of every sheet refer to. */
export interface Shared {
  strings: string[];
  /** The number format of each cell style. */
  formats: string[];
  calendar: Calendar;
  /** The program that wrote the file left formulas to be calculated when it is opened. */
  isUncalculated: boolean;
}

/** Joins the runs of a text, without the pronunciation that Japanese text carries in `rPh`. */
export const readRichText = ({ children }: Element): string =>
  children
    .flatMap((child) => (child.name === "r" ? child.children : [child]))
    .map(({ name, text }) => (name === "t" ? text : ""))
    .join("")
    .replace(/_x([\da-f]{4})_/gi, (_, code) => String.fromCharCode(Number.parseInt(code, 16)));

function parseAddress(address = ""): { line: number; column: number } {
  const [, letters, digits] = /^([A-Z]{1,3})(\d+)$/.exec(address) ?? [];
  if (!letters) throw damaged();
  const column = [...letters].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 64, 0) - 1;
  return { line: Number(digits), column };
}

function parseRange(reference = ""): Range {
  const [first, last = first] = reference.split(":");
  const [from, to] = [parseAddress(first), parseAddress(last)];
  return { top: from.line, bottom: to.line, left: from.column, right: to.column };
}

function readCell({ attributes, children }: Element, shared: Shared): { text: string; isFormula?: true } {
  const [stored, formula, inline] = ["v", "f", "is"].map((name) =>
    children.find((each) => each.name === name),
  );
  const { t: type = "n", s: style = "0" } = attributes;
  const value = stored?.text ?? "";
  // In place of a result, openpyxl writes nothing and XlsxWriter writes 0.
  const lacksResult = value === "" ? !(stored && type === "str") : value === "0" && shared.isUncalculated;
  if (inline) return { text: readRichText(inline) };
  if (formula && lacksResult) return { text: `=${formula.text}`, isFormula: true };
  if (value === "") return { text: "" };
  if (type === "s") return { text: shared.strings[Number(value)] ?? "" };
  if (type === "b") return { text: isTrue(value) ? "TRUE" : "FALSE" };
  if (type === "d") return { text: value.replace(/^(1899-12-3[01])?T|T00:00:00.*$|Z$/g, "") };
  if (type !== "n" || !Number.isFinite(Number(value))) return { text: value };
  return { text: formatNumber(Number(value), shared.formats[Number(style)] ?? "", shared.calendar) };
}

function readRow({ attributes, children }: Element, line: number, shared: Shared): SheetRow {
  const row: SheetRow = { line, cells: [], isHidden: isTrue(attributes.hidden), uncalculated: [] };
  let column = -1;
  for (const cell of children.filter(({ name }) => name === "c")) {
    column = cell.attributes.r ? parseAddress(cell.attributes.r).column : column + 1;
    const { text, isFormula } = readCell(cell, shared);
    if (text.trim() === "") continue;
    if (isFormula) row.uncalculated.push(column);
    while (row.cells.length < column) row.cells.push("");
    row.cells[column] = text;
  }
  return row;
}

export function parseSheet(xml: string, shared: Shared): Sheet {
  const sheet: Sheet = { rows: [], merged: [], hiddenColumns: [] };
  let [line, cellCount] = [0, 0];
  forEachElement(xml, ["row", "col", "mergeCell"], (element) => {
    const { name, attributes } = element;
    if (name === "row") {
      line = Number(attributes.r ?? line + 1);
      const row = readRow(element, line, shared);
      if (row.cells.length > 0) sheet.rows.push(row);
      cellCount += row.cells.length;
      if (cellCount > MAX_CELLS)
        throw new Error(`A sheet has over ${MAX_CELLS} cells. Copy the jobs into a new workbook.`);
    } else if (name === "mergeCell") sheet.merged.push(parseRange(attributes.ref));
    else if (isTrue(attributes.hidden))
      sheet.hiddenColumns.push({ left: Number(attributes.min) - 1, right: Number(attributes.max) - 1 });
  });
  return sheet;
}
