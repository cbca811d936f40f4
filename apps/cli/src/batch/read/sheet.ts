import { normalizeText } from "../../input/decode.ts";
import { openWorkbook, type Tab } from "../../workbook/open.ts";
import type { Sheet, SheetRow } from "../../workbook/sheet.ts";
import type { Columns } from "./columns.ts";
import { type Problem, quote, type Reading } from "./row.ts";
import { chooseHeader, describeMissingHeader, HEADER_LINES, readTable } from "./table.ts";

interface Table {
  name: string;
  sheet: Sheet;
  header: SheetRow;
}

const listNames = (tabs: { name: string }[]): string => tabs.map(({ name }) => quote(name)).join(", ");

/** A sheet's name comes before its position, because a sheet may be named "2". */
function findTab(tabs: Tab[], wanted: string): Tab {
  const fold = (name: string) => name.trim().normalize().toLowerCase();
  const visible = tabs.filter(({ isHidden }) => !isHidden);
  const tab = tabs.find(({ name }) => fold(name) === fold(wanted)) ?? visible[Number(wanted) - 1];
  if (!tab) throw new Error(`It has no sheet ${quote(wanted)}. Its sheets are ${listNames(tabs)}.`);
  return tab;
}

async function findTables(tabs: Tab[], columns: Columns): Promise<Table[]> {
  const tables: Table[] = [];
  for (const { name, read } of tabs) {
    const sheet = await read();
    for (const row of sheet.rows) row.cells = row.cells.map(normalizeText);
    const header = chooseHeader(sheet.rows.slice(0, HEADER_LINES), columns);
    if (header) tables.push({ name, sheet, header });
  }
  return tables;
}

/** Copies a merged cell's value into the rows that it spans. A row with nothing of its own stays blank. */
function fillMergedCells({ sheet, header }: Table): Problem[] {
  const positions = new Map(sheet.rows.map(({ line }, position) => [line, position]));
  return sheet.merged.flatMap(({ top, bottom, left }) => {
    const position = positions.get(top) ?? -1;
    const first = sheet.rows[position];
    const text = first?.cells[left];
    if (!text || top <= header.line) return [];
    const spanned = sheet.rows
      .slice(position + 1, position + 1 + bottom - top)
      .filter(({ line }) => line <= bottom);
    for (const row of spanned) {
      while (row.cells.length < left) row.cells.push("");
      row.cells[left] = text;
      if (first.uncalculated.includes(left)) row.uncalculated.push(left);
    }
    const message = `\`${header.cells[left] ?? ""}\` is merged with the cell above, so it is ${quote(text)} here too.`;
    return spanned.map(({ line }) => ({ line, message }));
  });
}

/** Hidden cells are read, as they are from the sheet's CSV. They may be forgotten, so each gets a warning. */
function noteHiddenCells({ sheet, header }: Table, columns: Columns): Problem[] {
  const hidden = header.cells.filter(
    (heading, column) =>
      columns.name(heading) !== "" &&
      columns.label(heading) === undefined &&
      sheet.hiddenColumns.some(({ left, right }) => left <= column && column <= right),
  );
  return [
    ...hidden.map((heading) => ({
      line: header.line,
      message: `The column \`${heading}\` is hidden, but it still applies. To ignore it, add --column "${heading}=".`,
    })),
    ...sheet.rows
      .filter(({ line, isHidden }) => isHidden && line > header.line)
      .map(({ line }) => ({
        line,
        message: "This row is hidden or filtered out, but it is still a job. Delete it to leave it out.",
      })),
  ];
}

/** Reads the sheet that `wanted` names, or else the only visible sheet that has a header. */
export async function readWorkbook(
  bytes: Buffer,
  wanted: string | undefined,
  columns: Columns,
): Promise<Reading> {
  const all = await openWorkbook(bytes);
  const tabs = wanted === undefined ? all.filter(({ isHidden }) => !isHidden) : [findTab(all, wanted)];
  const tables = await findTables(tabs, columns);
  const [table] = tables;
  if (!table)
    throw new Error(`${describeMissingHeader(columns)} These sheets were searched: ${listNames(tabs)}.`);
  if (tables.length > 1)
    throw new Error(`Several sheets have jobs: ${listNames(tables)}. Choose one with --sheet.`);
  const { name, sheet, header } = table;
  const others = tabs.filter((tab) => tab.name !== name);
  const message = `The jobs are from the sheet ${quote(name)}. There is no \`prompt\` column in ${listNames(others)}.`;
  const own = [
    ...(others.length > 0 ? [{ line: header.line, message }] : []),
    ...fillMergedCells(table),
    ...noteHiddenCells(table, columns),
  ];
  const { entries, notes } = readTable(
    header,
    sheet.rows,
    columns,
    "Give that column a heading, or clear the cell.",
  );
  return { entries, notes: [...own, ...notes] };
}
