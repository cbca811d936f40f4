// Reads an .xlsx file, which is a zip of XML files (ECMA-376).
import { posix } from "node:path";
import { NUMBERS_ADVICE } from "../input/decode.ts";
import { builtInFormat } from "./numbers.ts";
import { parseSheet, readRichText, type Shared, type Sheet } from "./sheet.ts";
import { findElements, forEachElement, isTrue } from "./xml.ts";
import { type Archive, damaged, openArchive } from "./zip.ts";

/** One of a workbook's sheets, which is unpacked only when it is read. */
export interface Tab {
  name: string;
  isHidden: boolean;
  read(): Promise<Sheet>;
}

/** Returns the files that a file of the archive refers to. `type` is the last word of the relationship's URL. */
async function readLinks(
  archive: Archive,
  from: string,
): Promise<{ id?: string; type: string; path: string }[]> {
  const { dir, base } = posix.parse(from);
  const xml = await archive.read(posix.join(dir, "_rels", `${base}.rels`));
  return findElements(xml, "Relationship").map(({ attributes: { Id, Type = "", Target = "" } }) => ({
    id: Id,
    type: posix.basename(Type),
    path: posix.resolve("/", dir, Target).slice(1),
  }));
}

function parseFormats(styles: string): string[] {
  const own = new Map(
    findElements(styles, "numFmts")[0]?.children.map(({ attributes }) => [
      attributes.numFmtId,
      attributes.formatCode,
    ]),
  );
  return (findElements(styles, "cellXfs")[0]?.children ?? []).map(
    ({ attributes: { numFmtId } }) => own.get(numFmtId) ?? builtInFormat(Number(numFmtId)),
  );
}

async function describeOtherArchive(archive: Archive, main: string | undefined): Promise<string> {
  if (archive.has("Index/Document.iwa") || archive.has("Index.zip")) return NUMBERS_ADVICE;
  if ((await archive.read("mimetype")).includes("opendocument.spreadsheet"))
    return "It is an OpenDocument spreadsheet (.ods). Save it as .xlsx or CSV.";
  if (main?.endsWith(".bin")) return "It is a binary Excel workbook (.xlsb). Save it as .xlsx or CSV.";
  if (main?.startsWith("word/"))
    return "It is a Word document. Save it as plain text, or paste its table into a spreadsheet.";
  return "It is a zip archive, and not an .xlsx workbook. If it holds stills, unpack it and give the folder.";
}

export async function openWorkbook(bytes: Buffer): Promise<Tab[]> {
  const archive = await openArchive(bytes);
  const main = (await readLinks(archive, "")).find(({ type }) => type === "officeDocument")?.path;
  if (!main?.startsWith("xl/") || !main.endsWith(".xml"))
    throw new Error(await describeOtherArchive(archive, main));
  const [workbook, links] = [await archive.read(main), await readLinks(archive, main)];
  const isRead = ({ type }: { type: string }) => ["styles", "sharedStrings", "worksheet"].includes(type);
  if (links.filter(isRead).some(({ path }) => !archive.has(path))) throw damaged();
  const readPart = (type: string) => archive.read(links.find((link) => link.type === type)?.path ?? "");
  const isSet = (element: string, attribute: string) =>
    isTrue(findElements(workbook, element)[0]?.attributes[attribute]);
  const shared: Shared = {
    strings: [],
    formats: parseFormats(await readPart("styles")),
    calendar: isSet("workbookPr", "date1904") ? 1904 : 1900,
    isUncalculated: isSet("calcPr", "fullCalcOnLoad"),
  };
  forEachElement(await readPart("sharedStrings"), ["si"], (text) => shared.strings.push(readRichText(text)));

  return findElements(workbook, "sheet").flatMap(({ attributes: { name = "", state = "visible", id } }) => {
    const link = links.find((each) => each.id === id);
    if (!link) throw damaged();
    const read = async () => parseSheet(await archive.read(link.path), shared);
    return link.type === "worksheet" ? [{ name, isHidden: state !== "visible", read }] : [];
  });
}
