import { type Role, toUsd } from "@capstan/protocol";
import { audit } from "../objects/audit.ts";
import { mismatch } from "../objects/idempotency.ts";
import { authenticate } from "./caller.ts";
import type { CustomerRef } from "./job.ts";
import { insertKey, type KeyHash, type KeySecret } from "./keys.ts";
import { post } from "./ledger.ts";
import { type Person, seat } from "./members.ts";
import {
  findProfile,
  insertProfile,
  markUsesWebhooks,
  type Profile,
  profileOf,
  setName,
} from "./organization.ts";
import type { Scope } from "./scope.ts";
import { announceStanding } from "./standing.ts";

export interface Founding {
  name: string;
  creditMicros: number;
  keys: (KeySecret & { role: Role })[];
  fingerprint: string;
  /** The user who makes it, unless the operator does. */
  founder?: Person;
}

export interface Identity {
  keyId: string;
  customer: CustomerRef | null;
}

export const identityOperations = {
  /** Opens the account. A repeat of the same request changes nothing. */
  open(scope: Scope, founding: Founding): Profile {
    const existing = findProfile(scope);
    if (existing && existing.fingerprint !== founding.fingerprint) throw mismatch();
    if (existing) return existing;
    insertProfile(scope, founding.name, founding.fingerprint);
    const keys = founding.keys.map((key) => [
      key.role,
      insertKey(scope, { ...key, name: `First ${key.role} key` }).id,
    ]);
    post(scope, "credit", founding.creditMicros, { reason: "Opening credit" });
    const details = {
      name: founding.name,
      credit_usd: toUsd(founding.creditMicros),
      key_ids: Object.fromEntries(keys),
    };
    const actor = founding.founder ? seat(scope, founding.founder, "owner").keyId : "operator";
    audit(scope, actor, "organization.created", scope.organizationId, details);
    return profileOf(scope);
  },

  rename(scope: Scope, caller: KeyHash, name: string): void {
    const { key } = authenticate(scope, caller);
    setName(scope, name);
    announceStanding(scope);
    scope.outbox.add("names", { name });
    audit(scope, key.id, "organization.renamed", scope.organizationId, { name });
  },

  /** For a route whose work is done outside this object. */
  identify(scope: Scope, caller: KeyHash): Identity {
    const { key } = authenticate(scope, caller);
    return { keyId: key.id, customer: key.customer };
  },

  /** Comes before an endpoint is registered, so that no event after the registration is missed. */
  expectWebhooks(scope: Scope, caller: KeyHash): void {
    authenticate(scope, caller);
    markUsesWebhooks(scope);
  },

  /** Every job that ended before this instant has its row in Postgres. */
  usageCompleteBeforeMs(scope: Scope, caller: KeyHash): number {
    authenticate(scope, caller);
    return scope.outbox.oldest("usage")?.endedMs ?? scope.nowMs;
  },
};
