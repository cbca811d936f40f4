import { statSync } from "node:fs";
import { dirname, extname } from "node:path";
import { isZip, NUMBERS_ADVICE } from "../../input/decode.ts";
import { MAIN_INPUTS } from "../../input/fields.ts";
import {
  decodeSource,
  describeSource,
  findSource,
  readBytes,
  STDIN,
  whileReading,
} from "../../input/read.ts";
import { UsageError } from "../../terminal/exit.ts";
import { Columns } from "./columns.ts";
import { findHeader, readCsv } from "./csv.ts";
import { readJson } from "./json.ts";
import { doubtPrompt } from "./junk.ts";
import { dropChatWords, isChatList, readLines, readList } from "./list.ts";
import { isProblem, quote, type Reading } from "./row.ts";
import { readStills } from "./stills.ts";

type Format = "csv" | "json" | "jsonl" | "text" | "list";

export interface ReadFlags {
  format?: Format;
  encoding?: string;
  sheet?: string;
  prompt?: string;
  column?: string[];
  /** The headings of the user's own columns, which would otherwise be refused as typos. */
  metadata?: string[];
}

interface Contents extends Reading {
  /** If a chat's reply was read as a list, this has a row for each line. A batch that began that way must go on so. */
  everyLine?: Reading;
}

export interface Batch extends Contents {
  /** The folder that paths in the rows are relative to. */
  folder: string;
}

const EXTENSIONS: Record<string, Format> = {
  ".csv": "csv",
  ".tsv": "csv",
  ".json": "json",
  ".jsonl": "jsonl",
  ".ndjson": "jsonl",
};

/** TextEdit saves rich text by default, and some programs export HTML under the name .xls. */
const MARKUP = /^\s*(\{\\rtf1|<\?xml |<!doctype html|<html|<table)/i;
const MARKDOWN_UNDERLINE = /^.*\|.*\n *\|? *:?-+:? *\|[ |:-]*$/m;

/** A list that was pasted from a chat comes in a Markdown fence. */
const dropFences = (text: string): string => text.replace(/^```\w* *$/gm, "");

/**
 * A file without a known extension is judged by its content, because Excel's "Unicode Text" is a table in a
 * .txt file.
 */
function detectFormat(path: string, text: string, columns: Columns): Format {
  const named = EXTENSIONS[extname(path).toLowerCase()];
  if (named) return named;
  if (/^\s*(\[\s*[{"\]]|\{\s*")/.test(text)) return "json";
  const hasPrompts = findHeader(text.split("\n"), columns)?.cells.some(
    (cell) => columns.name(cell) === "prompt",
  );
  return hasPrompts || columns.mapped.length > 0 || MARKDOWN_UNDERLINE.test(text) ? "csv" : "text";
}

function readAs(format: Format, text: string, columns: Columns): Reading {
  if (text.trim() === "") return { entries: [], notes: [] };
  if (format === "text") return readLines(text, columns);
  if (format === "list") return readList(text, columns);
  return format === "csv" ? readCsv(text, columns) : { entries: readJson(text, columns), notes: [] };
}

function readPlainText(path: string, saved: string, columns: Columns, named: Format | undefined): Contents {
  if (!named && MARKUP.test(saved))
    throw new Error(
      "It is rich text, HTML or XML. Save it as plain text, CSV or .xlsx. If its lines are prompts, add --format text.",
    );
  const whole = dropFences(saved);
  if (named === "text") return readAs(named, whole, columns);
  const kept = dropChatWords(saved);
  const text = dropFences(kept.text);
  const format = named ?? detectFormat(path, text, columns);
  const isList = format === "text" && isChatList(whole);
  const { entries, notes } = readAs(isList ? "list" : format, isList ? whole : text, columns);
  return isList
    ? { entries, notes, everyLine: readLines(whole, columns) }
    : { entries, notes: [...kept.notes, ...notes] };
}

async function readFile(path: string, columns: Columns, flags: ReadFlags): Promise<Contents> {
  const bytes = await readBytes(path);
  if (isZip(bytes)) return (await import("./sheet.ts")).readWorkbook(bytes, flags.sheet, columns);
  const text = await decodeSource(path, bytes, flags.encoding);
  if (flags.sheet !== undefined) throw new UsageError("It is not an .xlsx workbook, so leave out --sheet.");
  return readPlainText(path, text, columns, flags.format);
}

/** Gives `--prompt` to the rows that have none, and warns of each prompt that may not be one. */
function reviewPrompts({ entries, notes }: Reading, fallback: string | undefined): Reading {
  const doubts = entries.flatMap((entry) => {
    if (isProblem(entry)) return [];
    const { line, fields } = entry;
    if (fallback && !MAIN_INPUTS.some((name) => name in fields)) fields.prompt = fallback;
    const doubt = typeof fields.prompt === "string" && doubtPrompt(fields.prompt.replace(/\p{Zs}/gu, " "));
    return doubt
      ? { line, message: `The prompt ${quote(String(fields.prompt))} ${doubt}, but it is a job.` }
      : [];
  });
  return { entries, notes: [...notes, ...doubts].sort((a, b) => a.line - b.line) };
}

/** Reads a file, a workbook or a folder of stills. Throws if it cannot be read, or if it has no jobs. */
export async function readBatch(typed: string, flags: ReadFlags): Promise<Batch> {
  const columns = new Columns(flags);
  const batch = await whileReading(typed, async (): Promise<Batch> => {
    const path = findSource(typed);
    if (path === STDIN || !statSync(path).isDirectory())
      return { ...(await readFile(path, columns, flags)), folder: dirname(path) };
    if (/\.numbers\/?$/i.test(path)) throw new Error(NUMBERS_ADVICE);
    return { ...(await readStills(path, columns, flags.encoding)), folder: path };
  });
  if (batch.entries.length === 0) throw new Error(`There are no jobs in ${describeSource(typed)}.`);
  const prompt = flags.prompt?.trim().normalize();
  const { everyLine } = batch;
  return {
    ...batch,
    ...reviewPrompts(batch, prompt),
    everyLine: everyLine && reviewPrompts(everyLine, prompt),
  };
}
