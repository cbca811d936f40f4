import { CapstanError, type FileListQuery, type Metadata } from "@capstan/protocol";
import type { CustomerRef, TokenRef } from "../../jobs/job.ts";
import type { Order } from "../../jobs/order.ts";
import type { KnownMedia } from "../../media/ingest.ts";
import {
  jsonColumn,
  nullable,
  numberColumn,
  textColumn,
  withDefault,
} from "../../platform/durable/columns.ts";
import { DUE_BATCH } from "../../platform/durable/deadlines.ts";
import {
  createOnce,
  findEarlierResource,
  type Idempotency,
  saveIdempotencyKey,
} from "../../platform/durable/idempotency.ts";
import { Table } from "../../platform/durable/table.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import { fileKey } from "../../platform/r2/store.ts";
import {
  authenticate,
  type Caller,
  callerRules,
  canSee,
  markToken,
  scopeIdempotency,
} from "../access/authenticate.ts";
import { resolveCustomerFilter } from "../access/deleted-customers.ts";
import type { KeyHash } from "../access/key-store.ts";
import { checkUnfundedJobs, countUnfundedJob } from "../limits/allowances.ts";
import { allowsAnyJob } from "../limits/any-job.ts";
import { readLimitUsages } from "../limits/meter-store.ts";
import { countStoredBytes, requireStorageRoom } from "../limits/storage.ts";
import { findFundsRefusal } from "../money/funds.ts";
import { checkNotSuspended } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { keepStagedMedia, type StorageNeed, stageMedia } from "./staging.ts";

export type NewFile = KnownMedia & {
  id: string;
  filename: string | null;
  sha256?: string;
  metadata?: Metadata;
};

export type FileRecord = NewFile & {
  customer: CustomerRef | null;
  token?: TokenRef;
  createdMs: number;
  expiresMs: number;
};

const fileTable = new Table("files", {
  seq: withDefault(numberColumn),
  id: textColumn,
  customer: nullable(textColumn),
  token: nullable(textColumn),
  dueMs: numberColumn,
  file: jsonColumn<FileRecord>(),
});

const findFile = ({ db, nowMs }: Scope, id: string): FileRecord | undefined =>
  fileTable.first(db, ["file"], "WHERE id = ? AND due_ms > ?", id, nowMs)?.file;

/**
 * Returns a file that the caller may see, or throws.
 * `param` is the request field that named the file, if one did.
 */
export function requireVisibleFile(scope: Scope, caller: Caller, id: string, param?: string): FileRecord {
  const file = findFile(scope, id);
  if (file && canSee(caller, file)) return file;
  throw new CapstanError(
    "not_found",
    `There is no file ${id.slice(0, 64)}. It may have expired or been deleted.`,
    { param },
  );
}

/** Returns the ids of the uploaded files that an order names, by id or by a link to this organization's file. */
export function listUploadedInputs(organizationId: string, { files }: Order): string[] {
  const pattern = new RegExp(`(?:^|/media/${fileKey(organizationId, "")})(file_\\w{1,59})`);
  return [...new Set(files.flatMap(({ reference }) => pattern.exec(reference ?? "")?.[1] ?? []))];
}

/** Erases a file. Returns it, or undefined if there is no such file. */
export function removeFile(scope: Scope, id: string): FileRecord | undefined {
  const [row] = fileTable.deleteReturning(scope.db, ["file"], "WHERE id = ?", id);
  if (!row) return undefined;
  countStoredBytes(scope, -row.file.sizeBytes);
  scope.outbox.add("media", { prefix: row.file.key });
  return row.file;
}

export function removeExpiredFiles(scope: Scope): void {
  for (const { id } of fileTable.all(scope.db, ["id"], "WHERE due_ms <= ? LIMIT ?", scope.nowMs, DUE_BATCH))
    removeFile(scope, id);
}

/**
 * Files are only inputs to jobs, so a key that may run no job may store none. An empty balance is no reason to
 * refuse, because a job on the organization's own GPUs is free.
 */
function checkMayUpload(scope: Scope, caller: Caller): void {
  checkNotSuspended(scope, caller.customer);
  const rules = callerRules(scope, caller);
  if (!allowsAnyJob(rules, readLimitUsages(scope, rules), scope.nowMs)) {
    const message = "This key's policies and limits allow no job, so it cannot upload a file.";
    throw new CapstanError("forbidden", message);
  }
  const refusal = findFundsRefusal(scope, caller, 0);
  if (refusal) throw new CapstanError(refusal.code, refusal.message);
}

function stageFile(scope: Scope, hash: KeyHash, id: string, need?: StorageNeed): void {
  const caller = authenticate(scope, hash);
  checkMayUpload(scope, caller);
  checkUnfundedJobs(scope, caller.key.customer);
  countUnfundedJob(scope);
  stageMedia(scope, caller.key.customer, fileKey(scope.organizationId, id), need);
}

function findCursorAfter(scope: Scope, caller: Caller, id: string): string {
  requireVisibleFile(scope, caller, id, "after");
  return String(fileTable.first(scope.db, ["seq"], "WHERE id = ?", id)?.seq);
}

export const fileOperations = {
  getFile: (scope: Scope, hash: KeyHash, id: string): FileRecord =>
    requireVisibleFile(scope, authenticate(scope, hash), id),

  stageFile,

  /**
   * Stages a file whose id was given out beforehand. Only the first request may write it, for a day, so that bytes
   * that were checked cannot be overwritten. `requestId` lets that request's own call be repeated.
   */
  stageFileOnce(scope: Scope, hash: KeyHash, id: string, need: StorageNeed, requestId: string): void {
    const firstId = createOnce(scope, { key: `upload/${id}`, fingerprint: "" }, () => {
      stageFile(scope, hash, id, need);
      return requestId;
    });
    if (firstId !== requestId)
      throw new CapstanError("gone", "This upload link has been used. Start the upload again.");
  },

  /**
   * Records a file that has been staged and written.
   * A repeated request gets the earlier file, whose id may differ.
   */
  addFile(scope: Scope, hash: KeyHash, draft: NewFile, requestIdempotency: Idempotency | null): FileRecord {
    const caller = authenticate(scope, hash);
    const idempotency = scopeIdempotency(caller, requestIdempotency);
    const earlierId = findEarlierResource(scope, idempotency) ?? findFile(scope, draft.id)?.id;
    if (earlierId) return requireVisibleFile(scope, caller, earlierId);
    // The organization may have been suspended while the bytes were arriving.
    checkNotSuspended(scope, caller.customer);
    // A form names its customer among its bytes, so the staging may not have known of it.
    if (caller.isSharedKey) checkMayUpload(scope, caller);

    const { db, nowMs, organizationId, settings } = scope;
    const { customer } = caller.key;
    const key = fileKey(organizationId, draft.id);
    const file = {
      ...draft,
      customer,
      ...markToken(caller),
      createdMs: nowMs,
      expiresMs: nowMs + settings.retentionMs,
    };
    keepStagedMedia(scope, key);
    requireStorageRoom(scope, customer, file.sizeBytes);
    countStoredBytes(scope, file.sizeBytes);
    fileTable.insert(db, {
      id: file.id,
      customer: customer?.id ?? null,
      token: file.token?.id ?? null,
      dueMs: file.expiresMs,
      file,
    });
    saveIdempotencyKey(scope, idempotency, file.id);
    return file;
  },

  listFiles(scope: Scope, hash: KeyHash, query: FileListQuery): Page<FileRecord> {
    const caller = authenticate(scope, hash);
    const { customer, token } = caller;
    const cursor = query.after === undefined ? query.cursor : findCursorAfter(scope, caller, query.after);
    const filters = { customer: resolveCustomerFilter(scope, query.customer, customer), token: token?.id };
    return mapPage(fileTable.page(scope.db, ["file"], { ...query, cursor }, filters), (row) => row.file);
  },

  /** Deletes a file. Jobs that use it have their own copies, so they continue. */
  deleteFile(scope: Scope, hash: KeyHash, id: string): FileRecord {
    const file = requireVisibleFile(scope, authenticate(scope, hash), id);
    removeFile(scope, id);
    return file;
  },
};
