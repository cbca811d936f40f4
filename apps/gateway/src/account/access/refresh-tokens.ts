import type { Scope } from "../scope.ts";
import { findKeyByHash, type KeyHash, keyStatus, saveKey } from "./key-store.ts";
import { revoke } from "./keys.ts";

/** A refresh token still works for this long after its use, for an app that lost the reply or asked twice at once. */
const REPEAT_MS = 60_000;

export const refreshTokenOperations = {
  /**
   * Uses up the OAuth refresh token of a key that has this serial number. Returns the next token's, or null if the
   * access has ended. A token that was already replaced may have been stolen, so it revokes the key.
   */
  useRefreshToken(scope: Scope, hash: KeyHash, serial: number): number | null {
    const { nowMs } = scope;
    const key = findKeyByHash(scope, hash);
    // A paused key may refresh, so that its app is still connected when the key is resumed.
    if (key?.hash !== hash || !["active", "paused"].includes(keyStatus(key, nowMs))) return null;
    const current = key.refresh ?? { serial: 0, issuedMs: key.createdMs };
    // After a restore, the app's token may be newer than the backup.
    if (serial >= current.serial) {
      saveKey(scope, { ...key, refresh: { serial: serial + 1, issuedMs: nowMs } });
      return serial + 1;
    }
    if (serial === current.serial - 1 && nowMs - current.issuedMs <= REPEAT_MS) return current.serial;
    revoke(scope, key.id, key);
    return null;
  },
};
