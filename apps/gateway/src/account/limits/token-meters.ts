// A browser token is not stored. It has meters only from its first job until it expires.
import type { TokenRef } from "../../jobs/job.ts";
import { numberColumn, textColumn } from "../../platform/durable/columns.ts";
import { takeDue } from "../../platform/durable/deadlines.ts";
import { Table } from "../../platform/durable/table.ts";
import type { Scope } from "../scope.ts";

const tokenTable = new Table("metered_tokens", { id: textColumn, dueMs: numberColumn });

/**
 * Returns the subject of a token's meters, and sees that they will be erased. It returns undefined once the token has
 * expired, so that a job which ends later does not bring them back.
 */
export function openTokenMeters({ db, nowMs }: Scope, token: TokenRef | undefined): string | undefined {
  if (!token || token.expiresMs <= nowMs) return undefined;
  tokenTable.insert(db, { id: token.id, dueMs: token.expiresMs }, "ON CONFLICT DO NOTHING");
  return token.id;
}

export function eraseExpiredTokenMeters(scope: Scope): void {
  for (const id of takeDue(scope, "metered_tokens", "id"))
    scope.db.run("DELETE FROM meters WHERE subject = ?", id);
}
