import { describeUnknownField, FIELDS, toFieldName } from "../../input/fields.ts";
import { UsageError } from "../../terminal/exit.ts";

export const REQUEST_NAMES = ["model", "input", "metadata", "routing"];
const METADATA = /^\s*metadata\.(.+?)\s*$/i;

/** These columns cannot be mistaken for inputs, so they become a job's metadata without `--metadata`. */
const METADATA_COLUMNS = [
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
  "filename",
  "file_name",
  "output",
];

export const isKnownName = (name: string): boolean =>
  FIELDS.has(toFieldName(name)) || REQUEST_NAMES.includes(toFieldName(name));

/** Reduces a heading to the form in which headings are compared, without regard to case or spacing. */
export const toHeadingKey = (heading: string): string => toFieldName(heading);

/** Parses `HEADING=INPUT`. The sides may be swapped when only one is an input. No input means to ignore the column. */
function parseMapping(text: string): [heading: string, name: string] {
  const [, left = "", right] = /^(.*)=(.*)$/s.exec(text)?.map((side) => side.trim()) ?? [];
  if (!left || right === undefined)
    throw new UsageError(`--column "${text}" must be a heading and an input, as in Description=prompt.`);
  if (right === "" || METADATA.test(right)) return [left, right];
  if (isKnownName(right)) return [left, toFieldName(right)];
  if (isKnownName(left)) return [right, toFieldName(left)];
  throw new UsageError(`--column "${text}": ${describeUnknownField(toFieldName(right), REQUEST_NAMES)}`);
}

/** What each heading of a file means, given `--column` and `--metadata`. */
export class Columns {
  readonly #names: Map<string, string>;
  readonly #metadata: Set<string>;
  /** The headings that `--column` names, as they were typed. */
  readonly mapped: string[];
  /** Whether `--prompt` stands in for a column of prompts. */
  readonly hasPrompt: boolean;

  constructor({
    column = [],
    metadata = [],
    prompt,
  }: { column?: string[]; metadata?: string[]; prompt?: string }) {
    this.hasPrompt = Boolean(prompt?.trim());
    const mappings = column.map(parseMapping);
    this.mapped = mappings.map(([heading]) => heading);
    this.#names = new Map(mappings.map(([heading, name]) => [toHeadingKey(heading), name]));
    this.#metadata = new Set([...METADATA_COLUMNS, ...metadata].map(toHeadingKey));
  }

  /** Returns the API's name for a column, or "" if the column is ignored. */
  name(heading: string): string {
    return this.#names.get(toHeadingKey(heading)) ?? toFieldName(heading);
  }

  /** Returns the name under which a column is kept as metadata, if it is the user's own data. */
  label(heading: string): string | undefined {
    const key = toHeadingKey(heading);
    const isOwn = !this.#names.has(key) && this.#metadata.has(key);
    return METADATA.exec(this.#names.get(key) ?? heading)?.[1] ?? (isOwn ? heading.trim() : undefined);
  }

  /** Returns the reason why a column cannot have this heading, or undefined if it can. */
  check(heading: string): string | undefined {
    const name = this.name(heading);
    if (name === "" || isKnownName(name) || this.label(heading) !== undefined) return undefined;
    const typed = heading.trim().replace(/\s+/g, " ");
    return `${describeUnknownField(typed, REQUEST_NAMES)} Add --column "${typed}=INPUT" to use it as one, or --metadata "${typed}" to keep it with the job.`;
  }
}
