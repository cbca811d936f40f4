import { extname } from "node:path";
import { findHeader, readCsv } from "./csv.ts";
import { readJson } from "./json.ts";
import { type Entry, entryOf } from "./row.ts";

export type Format = "csv" | "json" | "jsonl" | "text";

const EXTENSIONS: Record<string, Format> = {
  ".csv": "csv",
  ".tsv": "csv",
  ".json": "json",
  ".jsonl": "jsonl",
  ".ndjson": "jsonl",
};

/** Columns that could never be taken for an input, and are kept with each job unasked. */
const BOOKKEEPING = [
  "#",
  "id",
  "name",
  "title",
  "scene",
  "shot",
  "note",
  "notes",
  "comment",
  "comments",
  "remarks",
  "tags",
];

/** Excel's "Unicode Text" is a table in a .txt file, so any other name is judged by what it holds. */
function formatOf(path: string, text: string): Format {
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
      /^\s*(#\s|#?$)/.test(prompt) ? [] : entryOf(index + 1, [["prompt", prompt]], []),
    );

/** Each line's row, or what is wrong with it. Throws when the file as a whole cannot be read. */
export function readEntries(
  path: string,
  saved: string,
  options: { format?: Format; metadata?: string[] },
): Entry[] {
  // A list that was pasted from a chat comes in a Markdown fence.
  const text = saved.replace(/^```\w* *$/gm, "");
  const { format = formatOf(path, text) } = options;
  const metadata = [...BOOKKEEPING, ...(options.metadata ?? [])];
  if (text.trim() === "") return [];
  if (format === "text") return readPrompts(text);
  return format === "csv" ? readCsv(text, metadata) : readJson(text, metadata);
}
