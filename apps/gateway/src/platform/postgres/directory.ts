import type { PageQuery } from "@capstan/protocol";
import { and, desc, eq, inArray, lt } from "drizzle-orm";
import { cursorSeq, type Page, toPage } from "../page.ts";
import type { Postgres } from "./connect.ts";
import { organizations } from "./schema.ts";

export type DirectoryEntry = typeof organizations.$inferSelect;

export async function insertOrganization(db: Postgres, id: string, name: string): Promise<void> {
  await db.insert(organizations).values({ id, name }).onConflictDoNothing();
}

export async function renameOrganization(db: Postgres, id: string, name: string): Promise<void> {
  await db.update(organizations).set({ name }).where(eq(organizations.id, id));
}

export async function organizationExists(db: Postgres, id: string): Promise<boolean> {
  return (await db.$count(organizations, eq(organizations.id, id))) > 0;
}

/** Records that an organization has run an agent. */
export async function markSeller(db: Postgres, id: string): Promise<void> {
  await db.update(organizations).set({ sells: true }).where(eq(organizations.id, id));
}

export async function readOrganizationPage(
  db: Postgres,
  query: PageQuery,
  { sellers = false } = {},
): Promise<Page<DirectoryEntry>> {
  const rows = await db
    .select()
    .from(organizations)
    .where(and(lt(organizations.seq, cursorSeq(query)), sellers ? eq(organizations.sells, true) : undefined))
    .orderBy(desc(organizations.seq))
    .limit(query.limit + 1);
  return toPage(query, rows);
}

export const readDirectory = (db: Postgres): Promise<Pick<DirectoryEntry, "id" | "seq">[]> =>
  db.select({ id: organizations.id, seq: organizations.seq }).from(organizations).orderBy(organizations.seq);

export const readOrganizationIds = async (db: Postgres): Promise<string[]> =>
  (await readDirectory(db)).map((row) => row.id);

/** Returns those of the ids that are this gateway's organizations. */
export async function keepKnownIds(db: Postgres, ids: string[]): Promise<string[]> {
  if (ids.length === 0) return [];
  const rows = await db
    .select({ id: organizations.id })
    .from(organizations)
    .where(inArray(organizations.id, ids));
  return rows.map(({ id }) => id);
}

/** Returns when the gateway's first organization was created. */
export async function findFirstCreatedMs(db: Postgres): Promise<number | undefined> {
  const { createdAt, seq } = organizations;
  const [first] = await db.select({ createdAt }).from(organizations).orderBy(seq).limit(1);
  return first?.createdAt.getTime();
}
