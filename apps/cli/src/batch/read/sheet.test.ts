import { readFileSync } from "node:fs";
import { join } from "node:path";
import { crc32, deflateRawSync } from "node:zlib";
import { expect, test } from "vitest";
import { listFields, listNotes, makeFolder, readSaved } from "../../../test/files.ts";
import { readBatch } from "./read.ts";

const FIXTURES = join(import.meta.dirname, "../../../../../tests/fixtures/workbooks");
const read = (name, flags = {}) => readBatch(join(FIXTURES, name), flags);

/** Makes a zip of one file. Its directory may declare a false size. */
function zip(name: string, content: Buffer, declaredBytes = content.length): Buffer {
  const data = deflateRawSync(content, { level: 1 });
  const words = (...values: number[]) => Buffer.from(Uint32Array.from(values).buffer);
  const facts = Buffer.concat([
    Buffer.from([20, 0, 0, 0, 8, 0]),
    words(0, crc32(content), data.length, declaredBytes, name.length),
  ]);
  const file = Buffer.concat([words(0x04034b50), facts, Buffer.from(name), data]);
  const entry = Buffer.concat([
    words(0x02014b50),
    Buffer.from([20, 0]),
    facts,
    Buffer.alloc(14),
    Buffer.from(name),
  ]);
  return Buffer.concat([
    file,
    entry,
    words(0x06054b50, 0, 0x10001, entry.length, file.length),
    Buffer.alloc(2),
  ]);
}

test("a workbook gives the same jobs as its CSV, with a title, several sheets, formulas, times and dates", async () => {
  const workbook = await read("libreoffice.xlsx");
  expect(listFields(workbook)).toEqual([
    { prompt: 'A café 🎬 <wide> & "slow"', duration: 2.5, aspect_ratio: "16:9", audio: true, seed: 1234567 },
    { prompt: "Steam, rising", duration: 3, aspect_ratio: "9:16", audio: false, seed: 1234568 },
    { prompt: "two\nlines", duration: 5, aspect_ratio: "2.39:1", seed: 4294967295 },
    { prompt: "A red kite", duration: 4, aspect_ratio: "1:1" },
    expect.stringContaining('`Prompt` is "#N/A". That is a spreadsheet\'s error.'),
    expect.stringContaining('`Duration (s)` is "2026-05-01". It is a date'),
    { prompt: "a hidden row", duration: 1 },
  ]);
  expect(listFields(await read("libreoffice.csv"))).toEqual(listFields(workbook));
  expect(workbook.entries.map(({ line }) => line)).toEqual([4, 5, 6, 7, 8, 9, 10]);
  expect(workbook.entries[0].metadata).toEqual({ Shot: "010" });
  expect(listNotes(workbook)).toEqual([
    '1: "Coffee ad, shot list" is above the header, so it was skipped.',
    expect.stringMatching(/^3: The jobs are from the sheet "Shots"/),
    expect.stringMatching(/^10: This row is hidden/),
  ]);
});

test("a formula that was never calculated is a problem, and not a blank or a 0", async () => {
  const [uncalculated, calculated] = [
    listFields(await read("openpyxl.xlsx")),
    listFields(await read("libreoffice.xlsx")),
  ];
  const formula = expect.stringContaining("a formula with no saved result");
  expect(uncalculated).toEqual(calculated.with(1, formula).with(4, formula).with(6, formula));
  expect(listFields(await read("xlsxwriter.xlsx", { sheet: "2" }))).toEqual([{ prompt: "d" }, formula]);
});

test("--sheet chooses between sheets that have jobs, and can name a hidden one", async () => {
  await expect(read("xlsxwriter.xlsx")).rejects.toThrow('"Day 1", "Day 2". Choose one with --sheet.');
  await expect(read("xlsxwriter.xlsx", { sheet: "Day 3" })).rejects.toThrow(
    'Its sheets are "Day 1", "Day 2".',
  );
  await expect(read("libreoffice.xlsx", { sheet: "Read me" })).rejects.toThrow("no header");
  await expect(read("libreoffice.csv", { sheet: "Shots" })).rejects.toThrow("leave out --sheet");
  expect(listFields(await read("libreoffice.xlsx", { sheet: "old" }))).toEqual([{ prompt: "an old idea" }]);
});

test("a merged cell applies to the rows that it spans, and a hidden column applies too, each with a warning", async () => {
  const batch = await read("xlsxwriter.xlsx", { sheet: "Day 1" });
  expect(listFields(batch)).toEqual([
    { prompt: "a", duration: 2, seed: 7 },
    { prompt: "b", duration: 2 },
    { prompt: "c" },
  ]);
  expect(batch.entries[0].metadata).toEqual({ notes: "2026-01-02" });
  expect(listNotes(batch)).toEqual([
    expect.stringMatching(/^1: The column `seed` is hidden/),
    expect.stringMatching(/^3: `duration` is merged/),
  ]);
});

test("other spreadsheets and archives are named, with what to do", async () => {
  await expect(read("libreoffice.xls")).rejects.toThrow("such as .xls. Save it as .xlsx or CSV.");
  await expect(read("libreoffice.ods")).rejects.toThrow("(.ods). Save it as .xlsx or CSV.");
  await expect(readSaved("a.numbers", zip("Index/Document.iwa", Buffer.from("x")))).rejects.toThrow(
    "In Numbers, choose",
  );
  await expect(readBatch(join(makeFolder({ "a.numbers/preview.jpg": "" }), "a.numbers"), {})).rejects.toThrow(
    "In Numbers, choose",
  );
  await expect(readSaved("a.zip", zip("a.png", Buffer.from("x")))).rejects.toThrow(
    "unpack it and give the folder",
  );
});

test("a workbook that unpacks past the limit is refused, whatever size it declares", async () => {
  for (const bytes of [
    zip("_rels/.rels", Buffer.from("x"), 2 ** 31),
    zip("_rels/.rels", Buffer.alloc(65 * 2 ** 20), 10),
  ])
    await expect(readSaved("a.xlsx", bytes)).rejects.toThrow("It unpacks to over 64 MiB.");
});

test("a download that was cut short or altered is called damaged", async () => {
  const bytes = readFileSync(join(FIXTURES, "libreoffice.xlsx"));
  const start = bytes.indexOf("xl/sharedStrings.xml") + 60;
  const withoutStrings = Buffer.from(
    bytes.toString("latin1").replaceAll("xl/sharedStrings", "xl/renamedString"),
    "latin1",
  );
  for (const broken of [
    withoutStrings,
    bytes.subarray(0, 3000),
    Buffer.from(bytes).fill(7, start, start + 4),
  ])
    await expect(readSaved("a.xlsx", broken)).rejects.toThrow("damaged or incomplete");
});
