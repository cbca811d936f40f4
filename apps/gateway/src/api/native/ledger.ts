import {
  CapstanError,
  LedgerEntry,
  LedgerQuery,
  listSchema,
  MonthlyStatement,
  toUsd,
} from "@capstan/protocol";
import { stringify } from "csv-stringify/sync";
import type { EntryFilter } from "../../account/history/days.ts";
import type { FoundEntries } from "../../account/history/search.ts";
import { sideBalance } from "../../account/money/books.ts";
import { ARCHIVE_ENTRIES, type Entry, sumEntries } from "../../account/money/ledger.ts";
import { cursorSeq, mapPage, type Page } from "../../platform/page.ts";
import { isoDay } from "../../platform/time.ts";
import { type KeyCaller, keyWithRole } from "../http/access.ts";
import { CSV_OPTIONS, csvResponse, wantsCsv } from "../http/csv.ts";
import { presentPage, route } from "../http/route.ts";
import { presentEntry } from "./account.ts";

/** One request adds at most this many batches to the days' totals. The account's alarm adds the rest. */
const MAX_TOTALLING_CALLS = 50;
/** A page ends after this many batches have been searched, even if it is not full. */
const MAX_SEARCHES = 20;

const CSV_COLUMNS = [
  "id",
  "created_at",
  "type",
  "amount_usd",
  "credit_change_usd",
  "earnings_change_usd",
  "from",
  "to",
  "generation_id",
  "reason",
];

type Caller = Pick<KeyCaller, "account" | "key">;

/** Returns a time before which the account's totals hold every entry. */
async function totalLedger({ account, key }: Caller): Promise<number> {
  for (let calls = 0; calls < MAX_TOTALLING_CALLS; calls++) {
    const totalledMs = await account.totalLedger(key);
    if (totalledMs !== null) return totalledMs;
  }
  const message = "This ledger is long, and is being added up by day for the first time. Try again shortly.";
  throw new CapstanError("rate_limited", message, { retryAfterSeconds: 5 });
}

async function searchPage(caller: Caller, filter: EntryFilter, query: LedgerQuery): Promise<Page<Entry>> {
  await totalLedger(caller);
  const items: Entry[] = [];
  let seq: number | null = cursorSeq(query) - 1;
  for (let calls = 0; seq !== null && items.length < query.limit && calls < MAX_SEARCHES; calls++) {
    const search = { ...filter, order: "newest_first", seq, limit: query.limit - items.length } as const;
    const found: FoundEntries = await caller.account.searchLedger(caller.key, search);
    items.push(...found.entries);
    seq = found.next;
  }
  return { items, nextCursor: seq === null ? null : String(seq + 1) };
}

function toCsvRow(entry: Entry) {
  const sums = sumEntries([entry]);
  return {
    ...presentEntry(entry),
    credit_change_usd: toUsd(sideBalance(sums, "buying")),
    earnings_change_usd: toUsd(sideBalance(sums, "selling")),
  };
}

/** The first batch is read before the reply starts, so that its failure is an ordinary error. A later one breaks the download off. */
async function streamCsv(caller: Caller, filter: EntryFilter): Promise<Response> {
  await totalLedger(caller);
  const search = (seq: number) =>
    caller.account.searchLedger(caller.key, {
      ...filter,
      order: "oldest_first",
      seq,
      limit: ARCHIVE_ENTRIES,
    });
  const encode = ({ entries }: FoundEntries, isFirst: boolean) =>
    new TextEncoder().encode(
      stringify(entries.map(toCsvRow), {
        ...CSV_OPTIONS,
        columns: CSV_COLUMNS,
        header: isFirst,
        bom: isFirst,
      }),
    );
  let found = await search(1);
  const body = new ReadableStream<Uint8Array>({
    start: (controller) => controller.enqueue(encode(found, true)),
    async pull(controller) {
      while (found.next !== null) {
        found = await search(found.next);
        if (found.entries.length > 0) return controller.enqueue(encode(found, false));
      }
      controller.close();
    },
  });
  return csvResponse(body, "ledger.csv");
}

export const ledgerRoutes = [
  route({
    id: "listLedgerEntries",
    method: "GET",
    path: "/v1/ledger",
    summary: "List ledger entries, newest first",
    description: "With a filter, a page may be short although `has_more` is true.",
    access: keyWithRole("inference", "master"),
    query: LedgerQuery,
    reply: listSchema(LedgerEntry),
    otherReplies: { 200: { description: "The entries, as JSON or CSV.", mediaType: "text/csv" } },
    async handle({ caller, query, request }) {
      const { from, to, type, limit, cursor } = query;
      if (from && to && from > to)
        throw new CapstanError("invalid_input", "`from` must be on or before `to`.", { param: "from" });
      if (wantsCsv(request, query.format)) return streamCsv(caller, { from, to, type });
      const page =
        from || to || type
          ? await searchPage(caller, { from, to, type }, query)
          : await caller.account.listEntries(caller.key, { limit, cursor });
      return presentPage(mapPage(page, presentEntry));
    },
  }),

  route({
    id: "getStatement",
    method: "GET",
    path: "/v1/statements/{month}",
    summary: "Read a month's opening and closing balances, and its totals by type",
    description: "`month` is a calendar month in UTC, such as `2026-11`.",
    access: keyWithRole("inference", "master"),
    reply: MonthlyStatement,
    async handle({ caller, params: { month } }) {
      if (!/^2\d{3}-(0[1-9]|1[0-2])$/.test(month) || month > isoDay(Date.now())) {
        const message = "`month` must be a month that has begun, written as 2026-11.";
        throw new CapstanError("invalid_input", message, { param: "month" });
      }
      return caller.account.readMonth(caller.key, month, await totalLedger(caller));
    },
  }),
];
