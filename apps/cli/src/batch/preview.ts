import { MAIN_INPUTS } from "../input/fields.ts";
import { plural, printNote, toOneLine } from "../terminal/print.ts";
import type { Job } from "./jobs.ts";

/** A question shows this many rows, so that they fit on a screen with it. */
export const ROWS_BEFORE_QUESTION = 20;
const MAX_PROMPT_CHARACTERS = 300;

function describePrompt({ fields }: Job): string {
  const value = MAIN_INPUTS.map((name) => fields[name]).find((each) => each !== undefined) ?? "(no prompt)";
  return toOneLine(typeof value === "string" ? value : JSON.stringify(value), MAX_PROMPT_CHARACTERS);
}

/** Prints the line and the prompt of each row that is about to be paid for. */
export function printPrompts(jobs: Job[], maxRows = Infinity): void {
  const rows = [...Map.groupBy(jobs, ({ line }) => line)];
  const width = String(rows.at(-1)?.[0]).length;
  for (const [line, own] of rows.slice(0, maxRows)) {
    const [first] = own;
    if (!first) continue;
    const facts = [
      own.length > 1 && plural(own.length, "job"),
      first.take && `take ${first.take}`,
      first.take && first.fields.seed !== undefined && `new seed ${first.fields.seed}`,
    ];
    const note = facts.some(Boolean) ? ` (${facts.filter(Boolean).join(", ")})` : "";
    printNote(`  line ${String(line).padStart(width)}${note}: ${describePrompt(first)}`);
  }
  if (rows.length > maxRows)
    printNote(`  and ${plural(rows.length - maxRows, "more row")}. --dry-run lists them all.`);
}
