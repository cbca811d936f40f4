import type { Node } from "jsonc-parser";
import { isFields } from "../input/fields.ts";
import { JsonError, jsonValue, parseJson } from "../input/json.ts";
import { messageOf } from "../output.ts";
import { type Entry, entryOf, isKnownName, isProblem } from "./row.ts";

function entryFor(node: Node, line: number, kept: string[]): Entry {
  const value = jsonValue(node);
  if (typeof value === "string") return entryOf(line, [["prompt", value]], kept);
  return isFields(value)
    ? entryOf(line, Object.entries(value), kept)
    : { line, message: "A job is a prompt or an object." };
}

/** A list, a list under one name such as `jobs` or `prompts`, or a single job. */
function jobsIn(tree: Node): Node[] {
  const [name, list] = tree.children?.length === 1 ? (tree.children[0]?.children ?? []) : [];
  const isWrapped =
    tree.type === "object" &&
    list?.type === "array" &&
    (/^prompts$/i.test(name?.value) || !isKnownName(name?.value));
  const jobs = isWrapped ? list : tree;
  return jobs.type === "array" ? (jobs.children ?? []) : [jobs];
}

function readLines(lines: string[], kept: string[]): Entry[] {
  return lines.flatMap((text, index) => {
    if (/^\s*($|#|\/\/)/.test(text)) return [];
    try {
      return entryFor(parseJson(text.replace(/,\s*$/, "")), index + 1, kept);
    } catch (error) {
      return { line: index + 1, message: messageOf(error) };
    }
  });
}

/** JSON or JSON Lines, whichever the text turns out to be. */
export function readJson(text: string, kept: string[]): Entry[] {
  let [line, counted] = [1, 0];
  const lineAt = (offset: number) => {
    line += text.slice(counted, offset).split("\n").length - 1;
    counted = offset;
    return line;
  };
  try {
    return jobsIn(parseJson(text)).map((node) => entryFor(node, lineAt(node.offset), kept));
  } catch (error) {
    if (!(error instanceof JsonError)) throw error;
    const lines = text.split("\n");
    const opensAcrossLines = /^\s*(\[|\{\s*$)/.test(lines.find((each) => each.trim() !== "") ?? "");
    const entries = opensAcrossLines ? [] : readLines(lines, kept);
    if (text.trim() === "" || entries.some((entry) => !isProblem(entry)) || entries.length > 1)
      return entries;
    throw new Error(`Line ${lineAt(error.offset)}: ${error.message}`);
  }
}
