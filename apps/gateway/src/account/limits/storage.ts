import { CapstanError, type StorageUse } from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import { nullable, numberColumn } from "../../platform/durable/columns.ts";
import { Table } from "../../platform/durable/table.ts";
import type { Scope } from "../scope.ts";

/**
 * An output's size is not known when its job is accepted, so accepted jobs may take an organization past its quota.
 * They are stopped at this many times the quota.
 */
const OVERRUN_TIMES_QUOTA = 2;

/** `storedBytes` is a running count, so that checking it reads one row. */
const storageTable = new Table("organization", {
  storedBytes: numberColumn,
  storageQuotaBytes: nullable(numberColumn),
});

export function readStorageUse({ db, settings }: Scope): StorageUse {
  const { storedBytes = 0, storageQuotaBytes = null } =
    storageTable.first(db, ["storedBytes", "storageQuotaBytes"]) ?? {};
  return {
    used_bytes: storedBytes,
    quota_bytes: storageQuotaBytes ?? settings.storageQuotaBytes ?? null,
    custom_quota: storageQuotaBytes !== null,
  };
}

export function countStoredBytes({ db }: Scope, change: number): void {
  if (change !== 0) db.run("UPDATE organization SET stored_bytes = stored_bytes + ?", change);
}

export function saveStorageQuota({ db }: Scope, storageQuotaBytes: number | null): void {
  storageTable.update(db, { storageQuotaBytes });
}

const sizeFormat = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

export function formatSize(bytes: number): string {
  const [unit, name] = bytes >= 1e9 ? [1e9, "GB"] : bytes >= 1e6 ? [1e6, "MB"] : [1e3, "kB"];
  return `${sizeFormat.format(bytes / unit)} ${name}`;
}

/**
 * Throws unless the quota has room for `neededBytes`, and for one byte at least. `ownBytes` are those that the same
 * request has reserved. Returns how much it could have in all, or `Infinity`. A customer is told no figures.
 */
export function requireStorageRoom(
  scope: Scope,
  customer: CustomerRef | null,
  neededBytes: number,
  ownBytes = 0,
): number {
  const { used_bytes, quota_bytes } = readStorageUse(scope);
  if (quota_bytes === null) return Infinity;
  const usedBytes = used_bytes - ownBytes;
  if (usedBytes + Math.max(1, neededBytes) <= quota_bytes) return quota_bytes - usedBytes;
  const need = neededBytes > 0 ? `, and this needs ${formatSize(neededBytes)}` : "";
  const message = customer
    ? "The organization that issued this key has no storage left for this. Delete some files or generations, or ask it to."
    : `This organization stores ${formatSize(usedBytes)} of its quota of ${formatSize(quota_bytes)}${need}. ` +
      "Delete some files or generations, wait for them to expire, or ask the operator for more.";
  throw new CapstanError("storage_full", message);
}

/** Tests whether an accepted job may store `sizeBytes` more. */
export function hasRoomForOutput(scope: Scope, sizeBytes: number): boolean {
  const { used_bytes, quota_bytes } = readStorageUse(scope);
  return quota_bytes === null || used_bytes + sizeBytes <= OVERRUN_TIMES_QUOTA * quota_bytes;
}
