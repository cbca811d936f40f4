import { z } from "zod";
import { Timestamp } from "./fields.ts";
import { LedgerCheck } from "./operator.ts";

const SqlName = z.string().regex(/^[a-z][a-z0-9_]{0,62}$/, "must be the name of a table or a column");

export const BackupObjectType = z.enum(["account", "webhook_sender", "queue", "rulebook"]);
export type BackupObjectType = z.infer<typeof BackupObjectType>;

/** Names one Durable Object. */
export const BackupObject = z.object({ type: BackupObjectType, name: z.string().min(1).max(300) });
export type BackupObject = z.infer<typeof BackupObject>;

export const Backup = z
  .object({
    id: z.string().regex(/^bak_[0-9a-z]{20}$/, "must be the id of a backup"),
    object: z.literal("backup"),
    taken_at: Timestamp.describe("The backup holds everything that happened before this time."),
    objects: z.array(BackupObject),
    schema_versions: z.record(BackupObjectType, z.int()).describe("Those of the gateway's release."),
    tables: z
      .array(z.object({ name: SqlName, columns: z.array(SqlName) }))
      .describe("The tables of Postgres, in the order in which they must be read and loaded."),
    secrets: z
      .object({ key: z.string(), previous_key: z.string().nullable(), token: z.string() })
      .describe("Fingerprints of the gateway's secrets, from which the secrets cannot be worked out."),
    uses_stripe: z.boolean(),
  })
  .meta({ id: "Backup" });
export type Backup = z.infer<typeof Backup>;

export const BackupPageQuery = z.strictObject({
  cursor: z.string().max(4096).optional().describe("The `next_cursor` of the previous page."),
});

const Cell = z.union([z.string(), z.number(), z.null()]);

export const BackupRows = z.object({
  table: SqlName,
  columns: z.array(SqlName),
  rows: z.array(z.array(Cell)),
});
export type BackupRows = z.infer<typeof BackupRows>;

/** Some of the rows of one Durable Object. */
export const ObjectRows = z.object({
  schema_version: z.int().min(0),
  tables: z.array(BackupRows),
  sequences: z.record(SqlName, z.int()).describe("The highest row number that each table has given out."),
});
export type ObjectRows = z.infer<typeof ObjectRows>;

export const ObjectPage = ObjectRows.extend({
  media: z.array(z.string()).describe("The keys of the media that the unfinished jobs on this page need."),
  next_cursor: z.string().nullable(),
});
export type ObjectPage = z.infer<typeof ObjectPage>;

export const TablePage = BackupRows.extend({ next_cursor: z.string().nullable() });
export type TablePage = z.infer<typeof TablePage>;

export const BackupMediaQuery = BackupPageQuery.extend({
  kind: z
    .enum(["ledger", "jobs", "files"])
    .describe("Archived ledger entries, jobs' media, or uploaded files."),
});
export type BackupMediaQuery = z.infer<typeof BackupMediaQuery>;

export const MediaPage = z.object({ keys: z.array(z.string()), next_cursor: z.string().nullable() });
export type MediaPage = z.infer<typeof MediaPage>;

export const MediaKey = z
  .string()
  .max(1024)
  .regex(/^(ledger|jobs|files)\/org_[0-9a-z]{20}\/./, "must be the key of a file in a backup");

export const MediaKeyQuery = z.strictObject({ key: MediaKey });

export const ManifestDigest = z.strictObject({ sha256: z.string().regex(/^[0-9a-f]{64}$/) });

export const RestoreStatus = z
  .enum(["loading", "open", "finished"])
  .describe("An `open` gateway serves, but holds payouts until it has been compared with Stripe.");
export type RestoreStatus = z.infer<typeof RestoreStatus>;

export const RestoreReport = z
  .object({
    object: z.literal("restore"),
    backup: z.string(),
    status: RestoreStatus,
    taken_at: Timestamp,
    organizations: z.int(),
    jobs_queued_again: z.int().describe("The jobs that were waiting or running when the backup was taken."),
    later_payouts: z
      .int()
      .describe("The payouts that Stripe has made since then, which are now in the books."),
    later_top_ups: z.int().describe("The top-ups that have been paid since then, which are now credited."),
    reconciliation: LedgerCheck,
    warnings: z.array(z.string()).describe("What the restore could not know or could not settle."),
  })
  .meta({ id: "RestoreReport" });
export type RestoreReport = z.infer<typeof RestoreReport>;

async function signText(secret: string, text: string): Promise<string> {
  const encoder = new TextEncoder();
  const algorithm = { name: "HMAC", hash: "SHA-256" };
  const key = await crypto.subtle.importKey("raw", encoder.encode(secret), algorithm, false, ["sign"]);
  const signature = new Uint8Array(await crypto.subtle.sign("HMAC", key, encoder.encode(text)));
  return Array.from(signature, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

export const fingerprintSecret = (secret: string): Promise<string> =>
  signText(secret, "backup fingerprint\n");

/** Signs the SHA-256 of a backup's manifest, which lists the SHA-256 of every other file. */
export const signManifest = (keySecret: string, sha256: string): Promise<string> =>
  signText(keySecret, `backup manifest\n${sha256}`);
