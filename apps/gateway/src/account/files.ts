import { CapstanError, type PageQuery } from "@capstan/protocol";
import type { ImageFacts } from "../media/image.ts";
import { fileKey } from "../media/keys.ts";
import { type Page, readPage } from "../objects/page.ts";
import { type Idempotency, recall, remember } from "./idempotency.ts";
import { authenticate, type KeyHash } from "./keys.ts";
import type { Scope } from "./scope.ts";
import { keep, stage } from "./staging.ts";

export interface NewFile extends ImageFacts {
  id: string;
  filename: string | null;
  sizeBytes: number;
}

export interface FileRecord extends NewFile {
  key: string;
  createdMs: number;
  expiresMs: number;
}

export function findFile({ db, nowMs }: Scope, id: string): FileRecord | undefined {
  const row = db.first<{ file: string }>("SELECT file FROM files WHERE id = ? AND due_ms > ?", id, nowMs);
  return row && JSON.parse(row.file);
}

export const noSuchFile = (id: string, param?: string): CapstanError =>
  new CapstanError("not_found", `There is no file ${id.slice(0, 64)}. It may have expired or been deleted.`, {
    param,
  });

function getFile(scope: Scope, caller: KeyHash, id: string): FileRecord {
  authenticate(scope, caller);
  const file = findFile(scope, id);
  if (!file) throw noSuchFile(id);
  return file;
}

export const fileOperations = {
  getFile,

  stageFile(scope: Scope, caller: KeyHash, id: string): void {
    authenticate(scope, caller);
    stage(scope, fileKey(scope.organizationId, id));
  },

  /** Returns the earlier file, with another id, when the request is a repeat. */
  addFile(scope: Scope, caller: KeyHash, draft: NewFile, idempotency: Idempotency | null): FileRecord {
    authenticate(scope, caller);
    const earlierId = recall(scope, idempotency) ?? findFile(scope, draft.id)?.id;
    if (earlierId) return getFile(scope, caller, earlierId);

    const key = fileKey(scope.organizationId, draft.id);
    const file = {
      ...draft,
      key,
      createdMs: scope.nowMs,
      expiresMs: scope.nowMs + scope.settings.retentionMs,
    };
    keep(scope, key);
    scope.db.run(
      "INSERT INTO files (id, due_ms, file) VALUES (?, ?, ?)",
      file.id,
      file.expiresMs,
      JSON.stringify(file),
    );
    remember(scope, idempotency, file.id);
    return file;
  },

  listFiles(scope: Scope, caller: KeyHash, query: PageQuery): Page<FileRecord> {
    authenticate(scope, caller);
    const sql = "SELECT seq, file FROM files WHERE seq < ? ORDER BY seq DESC LIMIT ?";
    const page = readPage(query, (beforeSeq, count) =>
      scope.db.all<{ seq: number; file: string }>(sql, beforeSeq, count),
    );
    return { ...page, items: page.items.map((row) => JSON.parse(row.file)) };
  },

  /** Jobs that use the file have copies of their own, and go on. */
  deleteFile(scope: Scope, caller: KeyHash, id: string): FileRecord {
    const file = getFile(scope, caller, id);
    scope.db.run("DELETE FROM files WHERE id = ?", id);
    scope.outbox.add("media", { prefix: file.key });
    return file;
  },
};
