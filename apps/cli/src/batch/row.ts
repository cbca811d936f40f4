import { FIELDS, type Fields, fieldName, isFields, typedValue, unknownField } from "../input/fields.ts";
import { messageOf } from "../output.ts";

/** What one line of a file asks for. */
export interface Row {
  line: number;
  model?: string;
  fields: Fields;
  metadata: Fields;
  routing?: Fields;
}

export interface Problem {
  line: number;
  message: string;
}

export type Entry = Row | Problem;

export const isProblem = (entry: object): entry is Problem => "message" in entry;

const OWN_NAMES = ["model", "input", "metadata", "routing"];
const METADATA = /^\s*metadata\.(.+?)\s*$/i;

export const isKnownName = (name: string): boolean =>
  FIELDS.has(fieldName(name)) || OWN_NAMES.includes(fieldName(name));

/** Why a column or a field of this name cannot be used, if it cannot. */
export function objectionToName(name: string): string | undefined {
  if (isKnownName(name) || METADATA.test(name)) return undefined;
  return `${unknownField(fieldName(name), OWN_NAMES)} To keep it with the job, add --metadata "${name.trim()}".`;
}

function assign(row: Row, heading: string, value: unknown, kept: string[]): void {
  const name = fieldName(heading);
  const label =
    METADATA.exec(heading)?.[1] ?? (kept.map(fieldName).includes(name) ? heading.trim() : undefined);
  if (value === null || (typeof value === "string" && value.trim() === "")) return;
  if (label !== undefined)
    row.metadata = { ...row.metadata, [label]: typeof value === "string" ? value.trim() : value };
  else if (name === "model") row.model = String(value).trim().toLowerCase();
  else if (OWN_NAMES.includes(name)) {
    const nested = typeof value === "string" ? typedValue(name, value) : value;
    if (!isFields(nested)) throw new Error(`\`${name}\` must be a JSON object.`);
    if (name === "input") for (const [inner, each] of Object.entries(nested)) assign(row, inner, each, kept);
    else if (name === "routing") row.routing = nested;
    else row.metadata = { ...row.metadata, ...nested };
  } else {
    const objection = objectionToName(heading) ?? (name in row.fields && `\`${name}\` is given twice.`);
    if (objection) throw new Error(objection);
    row.fields[name] = typeof value === "string" ? typedValue(name, value) : value;
  }
}

/** A blank value is one that was not given. `kept` names the columns that are the user's own. */
export function entryOf(line: number, cells: [heading: string, value: unknown][], kept: string[]): Entry {
  const row: Row = { line, fields: {}, metadata: {} };
  try {
    for (const [heading, value] of cells) assign(row, heading, value, kept);
    return row;
  } catch (error) {
    return { line, message: messageOf(error) };
  }
}
