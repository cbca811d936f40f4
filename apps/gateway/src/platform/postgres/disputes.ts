import type { Dispute, DisputeListQuery } from "@capstan/protocol";
import { and, desc, eq, lt, lte } from "drizzle-orm";
import { cursorSeq, mapPage, type Page, toPage } from "../page.ts";
import type { Postgres } from "./connect.ts";
import { disputes } from "./schema.ts";

/** A dispute as it was at a time. */
export interface DisputeRecord {
  dispute: Dispute;
  atMs: number;
}

/** Inserts or updates disputes. A late repeat of an earlier state changes nothing. */
export async function saveDisputes(db: Postgres, records: DisputeRecord[]): Promise<void> {
  for (const { dispute, atMs } of records) {
    const state = { status: dispute.status, dispute, updatedAt: new Date(atMs) };
    await db
      .insert(disputes)
      .values({ id: dispute.id, ...state })
      .onConflictDoUpdate({
        target: disputes.id,
        set: state,
        setWhere: lte(disputes.updatedAt, state.updatedAt),
      });
  }
}

export async function findDispute(db: Postgres, id: string): Promise<Dispute | undefined> {
  const [row] = await db.select().from(disputes).where(eq(disputes.id, id));
  return row?.dispute;
}

export async function readDisputePage(db: Postgres, query: DisputeListQuery): Promise<Page<Dispute>> {
  const hasStatus = query.status && eq(disputes.status, query.status);
  const rows = await db
    .select()
    .from(disputes)
    .where(and(hasStatus, lt(disputes.seq, cursorSeq(query))))
    .orderBy(desc(disputes.seq))
    .limit(query.limit + 1);
  return mapPage(toPage(query, rows), ({ dispute }) => dispute);
}
