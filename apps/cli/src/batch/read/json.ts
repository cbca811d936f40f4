import type { Node } from "jsonc-parser";
import { isFields } from "../../input/fields.ts";
import { JsonError, jsonValue, parseJson } from "../../input/json.ts";
import { errorMessage } from "../../terminal/print.ts";
import { type Columns, isKnownName } from "./columns.ts";
import { type Entry, isProblem, parseEntry } from "./row.ts";

function parseJsonEntry(node: Node, line: number, columns: Columns): Entry {
  const value = jsonValue(node);
  if (typeof value === "string") return parseEntry(line, [["prompt", value]], columns);
  return isFields(value)
    ? parseEntry(line, Object.entries(value), columns)
    : { line, message: "A job is a prompt or an object." };
}

/** The file may hold a list of jobs, a list under one name such as `jobs` or `prompts`, or a single job. */
function findJobNodes(tree: Node): Node[] {
  const [name, list] = tree.children?.length === 1 ? (tree.children[0]?.children ?? []) : [];
  const isWrapped =
    tree.type === "object" &&
    list?.type === "array" &&
    (/^prompts$/i.test(name?.value) || !isKnownName(name?.value));
  const jobs = isWrapped ? list : tree;
  return jobs.type === "array" ? (jobs.children ?? []) : [jobs];
}

function readLines(lines: string[], columns: Columns): Entry[] {
  return lines.flatMap((text, index) => {
    if (/^\s*($|#|\/\/)/.test(text)) return [];
    try {
      return parseJsonEntry(parseJson(text.replace(/,\s*$/, "")), index + 1, columns);
    } catch (error) {
      return { line: index + 1, message: errorMessage(error) };
    }
  });
}

/** Reads JSON or JSON Lines, whichever the text turns out to be. */
export function readJson(text: string, columns: Columns): Entry[] {
  let [line, counted] = [1, 0];
  const lineAt = (offset: number) => {
    line += text.slice(counted, offset).split("\n").length - 1;
    counted = offset;
    return line;
  };
  try {
    return findJobNodes(parseJson(text)).map((node) => parseJsonEntry(node, lineAt(node.offset), columns));
  } catch (error) {
    if (!(error instanceof JsonError)) throw error;
    const lines = text.split("\n");
    const opensAcrossLines = /^\s*(\[|\{\s*$)/.test(lines.find((each) => each.trim() !== "") ?? "");
    const entries = opensAcrossLines ? [] : readLines(lines, columns);
    if (text.trim() === "" || entries.some((entry) => !isProblem(entry)) || entries.length > 1)
      return entries;
    throw new Error(`Line ${lineAt(error.offset)}: ${error.message}`);
  }
}
