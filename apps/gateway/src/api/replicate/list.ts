import { z } from "zod";
import type { JobView } from "../../account/jobs/buyer.ts";
import { cursorSeq, type Page } from "../../platform/page.ts";
import type { KeyCaller } from "../http/access.ts";
import { CursorQuery, PAGE_SIZE } from "./present.ts";

const Time = z.union([z.iso.datetime({ offset: true, local: true }), z.iso.date()], {
  error: "must be a date or a time in ISO 8601, such as 2026-01-31T12:00:00Z",
});

export const PredictionListQuery = CursorQuery.extend({
  created_after: Time.optional().describe(
    "Only those created at or after this time. The default zone is UTC.",
  ),
  created_before: Time.optional().describe("Only those created before this time."),
});

const toMs = (time: string): number => Date.parse(/T[\d:.]+$/.test(time) ? `${time}Z` : time);

/** Reads a page of the jobs that were created between the query's times. */
export async function readPredictionPage(
  { account, key }: KeyCaller,
  { cursor, created_after, created_before }: z.infer<typeof PredictionListQuery>,
): Promise<Page<JobView>> {
  const query = { cursor, limit: PAGE_SIZE };
  if (created_before !== undefined)
    query.cursor = String(Math.min(cursorSeq(query), await account.findSeqSince(key, toMs(created_before))));
  const page = await account.listJobs(key, query);
  if (created_after === undefined) return page;
  const items = page.items.filter(({ job }) => job.createdMs >= toMs(created_after));
  return { items, nextCursor: items.length < page.items.length ? null : page.nextCursor };
}
