import { CapstanError } from "@capstan/protocol";
import type { Scope } from "./scope.ts";

const KEPT_MS = 24 * 3600_000;

export interface Idempotency {
  /** A hash of the route and the caller's `Idempotency-Key`. */
  key: string;
  /** A hash of what the request asks for. */
  fingerprint: string;
}

export const mismatch = (): CapstanError =>
  new CapstanError(
    "idempotency_mismatch",
    "This Idempotency-Key was already used for a different request. Use a new key for a new request.",
  );

/** The resource that an earlier request with this key created, if there was one. */
export function recall({ db, nowMs }: Scope, idempotency: Idempotency | null): string | undefined {
  if (!idempotency) return undefined;
  const earlier = db.first<{ fingerprint: string; resource: string }>(
    "SELECT fingerprint, resource FROM idempotency WHERE key = ? AND due_ms > ?",
    idempotency.key,
    nowMs,
  );
  if (earlier && earlier.fingerprint !== idempotency.fingerprint) throw mismatch();
  return earlier?.resource;
}

export function remember({ db, nowMs }: Scope, idempotency: Idempotency | null, resource: string): void {
  if (!idempotency) return;
  const { key, fingerprint } = idempotency;
  db.run(
    "INSERT OR REPLACE INTO idempotency VALUES (?, ?, ?, ?)",
    key,
    fingerprint,
    resource,
    nowMs + KEPT_MS,
  );
}
