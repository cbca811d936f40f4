import { dirname, extname } from "node:path";
import { describeSource, readText } from "../input/read.ts";
import { errorMessage } from "../terminal/print.ts";
import { Columns } from "./columns.ts";
import { findHeader, readCsv } from "./csv.ts";
import { readJson } from "./json.ts";
import { type Entry, parseEntry, type Reading } from "./row.ts";

type Format = "csv" | "json" | "jsonl" | "text";

const EXTENSIONS: Record<string, Format> = {
  ".csv": "csv",
  ".tsv": "csv",
  ".json": "json",
  ".jsonl": "jsonl",
  ".ndjson": "jsonl",
};

/**
 * A file without a known extension is judged by its content, because Excel's "Unicode Text" is a table in a
 * .txt file.
 */
function detectFormat(path: string, text: string): Format {
  const named = EXTENSIONS[extname(path).toLowerCase()];
  if (named) return named;
  if (/^\s*(\[\s*[{"\]]|\{\s*")/.test(text)) return "json";
  const header = findHeader(text.split("\n"));
  const isTable = header?.names.some((name) => /^\s*prompts?\s*$/i.test(name));
  return isTable ? "csv" : "text";
}

const readPrompts = (text: string): Entry[] =>
  text
    .split("\n")
    .flatMap((prompt, index) =>
      /^\s*(#\s|#?$)/.test(prompt) ? [] : parseEntry(index + 1, [["prompt", prompt]], new Columns({})),
    );

/** Returns a row or a problem for each line. Throws if the file as a whole cannot be read. */
export function readEntries(
  path: string,
  saved: string,
  options: { format?: Format; metadata?: string[] },
): Entry[] {
  // A list that was pasted from a chat comes in a Markdown fence.
  const text = saved.replace(/^```\w* *$/gm, "");
  const { format = detectFormat(path, text) } = options;
  const metadata = new Columns(options);
  if (text.trim() === "") return [];
  if (format === "text") return readPrompts(text);
  return format === "csv" ? readCsv(text, metadata) : readJson(text, metadata);
}

export interface ReadFlags {
  format?: Format;
  encoding?: string;
  sheet?: string;
  prompt?: string;
  column?: string[];
  /** The headings of the user's own columns, which would otherwise be refused as typos. */
  metadata?: string[];
}

export interface Batch extends Reading {
  /** The folder that paths in the rows are relative to. */
  folder: string;
  /** If a chat's reply was read as a list, this has a row for each line. A batch that began that way must go on so. */
  everyLine?: Reading;
}

/** Reads a file, a workbook or a folder of stills. Throws if it cannot be read, or if it has no jobs. */
export async function readBatch(path: string, flags: ReadFlags): Promise<Batch> {
  const text = await readText(path, flags.encoding);
  let entries: Entry[];
  try {
    entries = readEntries(path, text, flags);
  } catch (error) {
    throw new Error(`Cannot read ${describeSource(path)}. ${errorMessage(error)}`);
  }
  if (entries.length === 0) throw new Error(`There are no jobs in ${describeSource(path)}.`);
  return { entries, notes: [], folder: dirname(path) };
}
