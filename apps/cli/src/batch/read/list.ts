// Reads text that has no columns: one prompt a line, or a list as a chat writes it.
import type { Columns } from "./columns.ts";
import { isClosing, isPreamble, isRule } from "./junk.ts";
import { type Problem, parseEntry, quote, type Reading, skippedNote } from "./row.ts";

/** A number or a bullet, as in `1.`, `### 2)`, `**Prompt 3:**` and `-`. The group is a bold mark that it opens. */
const MARKER = /^(?:#{1,6} +)?(\*\*)?(?:\d{1,4}[.)](?= |\*\*)|prompt #?\d{1,4}\b[.:)]?)\s*|^[-*•] +/i;
/** A bold title that is set off from the prompt, as in `**Steam** – ` and `**Steam:** `. */
const TITLE = /^\*\*([^*]*?)(?::\*\*|\*\*\s*(?::|[–—-](?=\s)|(?=["“]|\n|$)))\s*/;
/** A text with more lines than this outside its list is not taken for a chat's reply. */
const MAX_OTHER_LINES = 4;

interface Line {
  line: number;
  /** The line with plain spaces, since text from a web page has no-break ones. */
  text: string;
  saved: string;
}

const numberLines = (text: string): Line[] =>
  text
    .split("\n")
    .flatMap((each, index) =>
      each.trim() === "" ? [] : { line: index + 1, text: each.replace(/\p{Zs}/gu, " "), saved: each },
    );

const indentOf = (text: string): number => text.length - text.trimStart().length;
const hasMarker = (text: string): boolean => MARKER.test(text.trim()) && !isRule(text);

const skipLine = ({ line, text }: Line, reason: string): Problem =>
  skippedNote(line, text, isRule(text) ? "is a rule" : reason);

/** Splits an item into its title and its prompt, without its marker and the quotes around it. */
function parseItem([first, ...rest]: Line[]): { title: string; prompt: string } {
  const opening = first?.text.trim() ?? "";
  const unmarked = opening.replace(MARKER, "$1").replace(/^\*\*\*\*\s*/, "");
  const isHeading = opening.startsWith("#") && !unmarked.startsWith("**");
  const body = rest.map(({ text }) => text.trim().replace(/^(>\s*|[-*•] +)/, ""));
  const whole = [isHeading ? `**${unmarked}**` : unmarked, ...body].join("\n").trim();
  const prompt = whole
    .replace(TITLE, "")
    .replace(/^\**prompt\**:\**\s*/i, "")
    .replaceAll("**", "")
    .replace(/\s*\n\s*/g, " ")
    .replace(/^\*([^*]*)\*$/, "$1")
    .replace(/^["“]([^"“”]*)["”]$/, "$1");
  return { title: TITLE.exec(whole)?.[1] ?? "", prompt };
}

function continuesItem(item: Line[], { line, text }: Line): boolean {
  const isIndented = indentOf(text) > indentOf(item[0]?.text ?? "");
  if (isRule(text) || isClosing(text)) return false;
  const awaitsPrompt = item.length === 1 && parseItem(item).prompt === "";
  if (hasMarker(text))
    return isIndented || (awaitsPrompt && /^[-*•] /.test(text) && !/^\s*[-*•] /.test(item[0]?.text ?? ""));
  return isIndented || awaitsPrompt || line === (item.at(-1)?.line ?? 0) + 1;
}

function splitList(lines: Line[]): { items: Line[][]; others: Line[] } {
  const [items, others]: [Line[][], Line[]] = [[], []];
  let item: Line[] | undefined;
  for (const each of lines) {
    if (item && continuesItem(item, each)) item.push(each);
    else {
      item = hasMarker(each.text) ? [each] : undefined;
      if (item) items.push(item);
      else others.push(each);
    }
  }
  return { items, others };
}

/** Makes a job of each numbered or bulleted item, however many lines it has. */
export function readList(text: string, columns: Columns): Reading {
  const { items, others } = splitList(numberLines(text));
  if (items.length === 0)
    throw new Error("It has no numbered or bulleted list. For one prompt a line, add --format text.");
  return {
    entries: items.map((item) => parseEntry(item[0]?.line ?? 0, Object.entries(parseItem(item)), columns)),
    notes: others.map((each) => skipLine(each, "is not an item of the list")),
  };
}

/** Makes a job of each line, exactly as it is written. Changing a line's text would make a resumed batch pay again. */
export function readLines(text: string, columns: Columns): Reading {
  const lines = numberLines(text).filter((each) => !/^\s*(#\s|#$)/.test(each.text));
  const prompts = lines.filter((each) => !isRule(each.text));
  const doubt = ({ text: prompt }: Line) => {
    if (hasMarker(prompt))
      return "The number or bullet is part of the prompt. To read a list's items, add --format list.";
    if (/\S\t+\S|^\s*\|.*\|\s*$/.test(prompt))
      return 'This looks like a row of a table, but it is one prompt. To read a table, add --column "HEADING=prompt".';
    return /:\**\s*$/.test(prompt) && !isPreamble(prompt)
      ? `${quote(prompt.trim())} looks like a heading, but it is a job.`
      : undefined;
  };
  return {
    entries: prompts.map(({ line, saved }) => parseEntry(line, [["prompt", saved]], columns)),
    notes: lines.flatMap((each) => {
      if (isRule(each.text)) return skipLine(each, "");
      const message = doubt(each);
      return message ? { line: each.line, message } : [];
    }),
  };
}

/** Reports whether text is a list between a chat's opening or closing words. */
export function isChatList(text: string): boolean {
  const lines = numberLines(text);
  const { items, others } = splitList(lines);
  const [first, last] = [lines[0], lines.at(-1)];
  const isFramed = others.some(
    (each) => (each === first && isPreamble(each.text)) || (each === last && isClosing(each.text)),
  );
  const prose = others.filter((each) => !isRule(each.text) && !each.text.startsWith("#"));
  return isFramed && items.length > 1 && prose.length <= MAX_OTHER_LINES;
}

/**
 * Blanks a chat's own words, so that the other lines keep their numbers. They are everything outside a Markdown
 * fence, or else an opening line that announces prompts and the closing line that goes with it.
 */
export function dropChatWords(text: string): { text: string; notes: Problem[] } {
  const lines = numberLines(text);
  const [first, last] = [lines[0], lines.at(-1)];
  if (!first || !last || !isPreamble(first.text)) return { text, notes: [] };
  let fences = 0;
  const unfenced: Line[] = [];
  for (const each of lines) {
    if (each.text.startsWith("```")) fences++;
    else if (fences % 2 === 0) unfenced.push(each);
  }
  const announces = /\bprompts\b.*:\W*$/i.test(first.text);
  const ends = announces ? [first, ...(isClosing(last.text) ? [last] : [])] : [];
  const dropped = fences > 1 ? unfenced : ends;
  const kept = text.split("\n");
  for (const { line } of dropped) kept[line - 1] = "";
  return { text: kept.join("\n"), notes: dropped.map((each) => skipLine(each, "is a chat's own words")) };
}
