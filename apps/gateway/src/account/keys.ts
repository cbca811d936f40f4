import { CapstanError, type Role } from "@capstan/protocol";
import { newId } from "../ids.ts";
import type { Scope } from "./scope.ts";

/** The hash of a caller's key. The Worker has already checked its MAC, and its role against the route. */
export type KeyHash = string;

export interface Key {
  id: string;
  role: Role;
}

export function insertKey({ db, nowMs }: Scope, role: Role, hash: KeyHash): void {
  db.run(
    "INSERT INTO keys (id, hash, role, created_ms) VALUES (?, ?, ?, ?)",
    newId("key"),
    hash,
    role,
    nowMs,
  );
}

/** Runs inside the call that does the work, so there is no cached answer that could outlive a key. */
export function authenticate({ db }: Scope, hash: KeyHash): Key {
  const key = db.first<Key>("SELECT id, role FROM keys WHERE hash = ?", hash);
  if (!key) throw new CapstanError("unauthenticated", "This key is no longer valid. Use another one.");
  return key;
}
