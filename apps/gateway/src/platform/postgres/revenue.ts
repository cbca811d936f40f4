import { sql } from "drizzle-orm";
import type { Postgres } from "./connect.ts";
import { allUsage, dayOf, inPeriod, type Period } from "./usage.ts";

export interface SalesDay {
  day: string;
  completed: number;
  salesMicros: number;
  refundsMicros: number;
  feesMicros: number;
}

export async function readSalesDays(db: Postgres, period: Period): Promise<SalesDay[]> {
  const source = allUsage(db);
  const day = dayOf(source);
  return db
    .select({
      day,
      completed: sql`sum(${source.completed})`.mapWith(Number),
      salesMicros: sql`sum(${source.salesMicros})`.mapWith(Number),
      refundsMicros: sql`sum(${source.refundsMicros})`.mapWith(Number),
      feesMicros: sql`sum(${source.feeMicros})`.mapWith(Number),
    })
    .from(source)
    .where(inPeriod(source, period))
    .groupBy(day)
    .orderBy(day);
}
