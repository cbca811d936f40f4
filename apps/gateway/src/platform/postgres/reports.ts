import type { Report, ReportListQuery } from "@capstan/protocol";
import { and, desc, eq, lt, ne, sql } from "drizzle-orm";
import { cursorSeq, mapPage, type Page, toPage } from "../page.ts";
import type { Postgres } from "./connect.ts";
import { reports } from "./schema.ts";

/**
 * Inserts or updates reports.
 * A late repeat cannot reopen a report, undo its refund, or put back a comment that was erased.
 */
export async function saveReports(db: Postgres, list: Report[]): Promise<void> {
  for (const report of list) {
    const { id, status } = report;
    const insert = db.insert(reports).values({ id, status, report });
    await (status === "open"
      ? insert.onConflictDoNothing()
      : insert.onConflictDoUpdate({
          target: reports.id,
          set: { status, report },
          setWhere: and(ne(reports.status, "refunded"), ne(reports.status, status)),
        }));
  }
}

export async function findReport(db: Postgres, id: string): Promise<Report | undefined> {
  const [row] = await db.select().from(reports).where(eq(reports.id, id));
  return row?.report;
}

export async function readReportPage(db: Postgres, query: ReportListQuery): Promise<Page<Report>> {
  const rows = await db
    .select()
    .from(reports)
    .where(and(lt(reports.seq, cursorSeq(query)), query.status && eq(reports.status, query.status)))
    .orderBy(desc(reports.seq))
    .limit(query.limit + 1);
  return mapPage(toPage(query, rows), (row) => row.report);
}

/** Stores reports as they are given, even over a later state. */
export async function replaceReports(db: Postgres, list: Report[]): Promise<void> {
  if (list.length === 0) return;
  await db
    .insert(reports)
    .values(list.map((report) => ({ id: report.id, status: report.status, report })))
    .onConflictDoUpdate({
      target: reports.id,
      set: { status: sql`excluded.status`, report: sql`excluded.report` },
    });
}
