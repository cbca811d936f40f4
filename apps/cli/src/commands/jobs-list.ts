import { formatUsd, type GenerationStatus, type Kind, LIMITS, type List } from "@capstan/protocol";
import type { Capstan, Generation } from "@capstan/sdk";
import { findKind } from "../kinds/index.ts";
import { UsageError } from "../terminal/exit.ts";
import { printJson, printNote, printTable, toOneLine } from "../terminal/print.ts";
import { formatLocalTime } from "../terminal/times.ts";

const PROMPT_COLUMNS = 40;
/** The gateway has no filter by time, so `--until` reads past the newer jobs, up to this many pages of them. */
const MAX_PAGES = 100;

export interface ListFlags {
  json?: boolean;
  limit: number;
  kept?: true;
  status?: GenerationStatus;
  kind?: Kind;
  model?: string;
  customer?: string;
  since?: number;
  until?: number;
}

export const listFilters = (flags: ListFlags): string[] =>
  (["status", "kind", "model", "customer", "since", "until"] as const).filter(
    (name) => flags[name] !== undefined,
  );

async function readList(client: Capstan, flags: ListFlags): Promise<List<Generation>> {
  const { limit, kept: keep, status, kind, customer, since = -Infinity, until = Infinity } = flags;
  const query = { limit, keep, status, kind, customer, model: flags.model?.trim().toLowerCase() };
  if (flags.since === undefined && flags.until === undefined) return client.generations.list(query);
  if (since >= until) throw new UsageError("--since must be earlier than --until.");

  const found: Generation[] = [];
  let cursor: string | undefined;
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const page = await client.generations.list({ ...query, cursor, limit: LIMITS.pageSize });
    const recent = page.data.filter(({ created_at }) => Date.parse(created_at) >= since);
    found.push(...recent.filter(({ created_at }) => Date.parse(created_at) < until));
    cursor = page.next_cursor ?? undefined;
    if (found.length > limit || recent.length < page.data.length || cursor === undefined)
      return { ...page, data: found.slice(0, limit), has_more: found.length > limit, next_cursor: null };
  }
  printNote(
    `warning: Only the newest ${MAX_PAGES * LIMITS.pageSize} jobs were searched. Add --status, --model or --customer.`,
  );
  return { object: "list", data: found, has_more: true, next_cursor: null };
}

function describeEmptyList(flags: ListFlags): string {
  if (listFilters(flags).length > 0) return "No generation matches.";
  return flags.kept
    ? "No generation is kept. Keep one with `capstan keep`."
    : "There are no generations yet. Make one with `capstan run`.";
}

export async function listJobs(client: Capstan, flags: ListFlags): Promise<void> {
  const page = await readList(client, flags);
  if (flags.json) return printJson(page);
  const isTerminal = process.stdout.isTTY;
  printTable(
    page.data,
    {
      ID: ({ id }) => id,
      ...(isTerminal && { CREATED: ({ created_at }: Generation) => formatLocalTime(created_at) }),
      STATUS: ({ status }) => status,
      MODEL: ({ model }) => model,
      COST: ({ usage }) => usage && formatUsd(usage.cost_usd),
      PROMPT(generation) {
        const prompt = findKind(generation.kind).readPrompt(generation);
        return prompt && (isTerminal ? toOneLine(prompt, PROMPT_COLUMNS) : prompt.slice(0, PROMPT_COLUMNS));
      },
      // Scripts pick columns by position, so in a pipe the time comes last.
      ...(!isTerminal && { CREATED: ({ created_at }: Generation) => created_at }),
    },
    describeEmptyList(flags),
  );
  if (page.has_more && isTerminal) printNote("There are older ones. Raise --limit, or add --until.");
}
