import { POOLS } from "@capstan/catalog";
import {
  CapstanError,
  type Key,
  type KeyChanges,
  type KeyListQuery,
  type KeyRequest,
} from "@capstan/protocol";
import { audit } from "../objects/audit.ts";
import { type Idempotency, once } from "../objects/idempotency.ts";
import { mapPage, type Page } from "../objects/page.ts";
import { isoTime, isoTimeOrNull } from "../present/time.ts";
import { authenticate, keyRule } from "./caller.ts";
import { knownCustomer } from "./customer-management.ts";
import { customerIdOf } from "./customers.ts";
import type { CustomerRef } from "./job.ts";
import {
  findKey,
  findKeyByHash,
  hasOtherActiveMaster,
  insertKey,
  type KeyHash,
  type KeyRecord,
  type KeySecret,
  keyStatus,
  pageOfKeys,
  saveKey,
} from "./keys.ts";
import { checkMayManage, memberBehind, members, roleOf } from "./members.ts";
import { limitStatuses } from "./meters.ts";
import { profileOf } from "./organization.ts";
import type { Scope } from "./scope.ts";

/**
 * A new secret, which the Worker derived from `nonce` and the caller's `Idempotency-Key`. The nonce is kept for
 * as long as that key is, so a repeat can be shown the same secret although none is stored.
 */
export interface Minting {
  secret: KeySecret;
  nonce: string;
  idempotency: Idempotency;
}

export interface Minted {
  key: Key;
  nonce: string;
}

function knownKey(scope: Scope, id: string): KeyRecord {
  const key = findKey(scope, id);
  if (!key || key.seat)
    throw new CapstanError("not_found", "There is no such key. Use its `key_` id, not the key itself.");
  return key;
}

function liveKey(scope: Scope, id: string): KeyRecord {
  const key = knownKey(scope, id);
  if (key.revoked)
    throw new CapstanError("conflict", `Key ${id} was revoked, which is final. Create a new one.`);
  return key;
}

const present = (scope: Scope, key: KeyRecord): Key => ({
  id: key.id,
  object: "key",
  role: key.role,
  name: key.name,
  hint: key.hint,
  status: keyStatus(key, scope.nowMs),
  customer_id: key.customer?.externalId ?? null,
  member_id: key.memberId,
  issued_by: key.issuerId,
  policy: key.policy,
  limits: limitStatuses(scope, [keyRule(key)]),
  expires_at: isoTimeOrNull(key.expiresMs),
  previous_expires_at:
    key.previous && key.previous.untilMs > scope.nowMs ? isoTime(key.previous.untilMs) : null,
  last_used_at: isoTimeOrNull(key.lastUsedMs),
  created_at: isoTime(key.createdMs),
});

function changed(scope: Scope, key: KeyRecord, changes: KeyChanges): KeyRecord {
  const { name = key.name, policy = key.policy, paused = key.paused, expires_at } = changes;
  if (key.role !== "inference" && Object.keys(policy).length > 0) {
    const message = `A ${key.role} key submits no jobs, so a policy would do nothing. Leave it out.`;
    throw new CapstanError("invalid_input", message, { param: "policy" });
  }
  if (expires_at && Date.parse(expires_at) <= scope.nowMs) {
    throw new CapstanError("invalid_input", "`expires_at` must be in the future.", { param: "expires_at" });
  }
  const newExpiryMs = expires_at ? Date.parse(expires_at) : null;
  return { ...key, name, policy, paused, expiresMs: expires_at === undefined ? key.expiresMs : newExpiryMs };
}

/** Saves a change that may stop a key from working. */
function restrict(scope: Scope, key: KeyRecord): KeyRecord {
  const stopped = key.revoked || key.paused;
  if (
    stopped &&
    key.role === "master" &&
    !hasOtherActiveMaster(scope, key.id) &&
    members.all(scope).length === 0
  ) {
    throw new CapstanError(
      "conflict",
      "This is the organization's only active master key. Rotate it, or create another first.",
    );
  }
  if (stopped && key.role === "provider") {
    for (const pool of POOLS) scope.outbox.add(`queue:${pool}`, { type: "dismiss", keyId: key.id });
  }
  return saveKey(scope, key);
}

export function revoke(scope: Scope, actor: string, key: KeyRecord): void {
  restrict(scope, { ...key, revoked: true });
  audit(scope, actor, "key.revoked", key.id, {});
}

function mintOnce(scope: Scope, { nonce, idempotency }: Minting, mint: () => KeyRecord): Minted {
  const [id = "", keptNonce = ""] = once(scope, idempotency, () => `${mint().id} ${nonce}`).split(" ");
  return { key: present(scope, knownKey(scope, id)), nonce: keptNonce };
}

function create(
  scope: Scope,
  actor: KeyRecord | null,
  request: KeyRequest,
  minting: Minting,
  customer: CustomerRef | null,
): Minted {
  return mintOnce(scope, minting, () => {
    // What a member's key makes is that member's too, or a second key would outlive the member's removal.
    const issuerId = actor && !customer ? memberBehind(scope, actor) : null;
    const { role = "inference", member_id: memberId = issuerId } = request;
    const holder = memberId === null ? undefined : members.find(scope, memberId);
    if (actor && holder && role === "master") checkMayManage(scope, actor, holder.role);
    const key = saveKey(
      scope,
      changed(scope, insertKey(scope, { ...minting.secret, role, memberId, issuerId, customer }), request),
    );
    audit(scope, actor?.id ?? "operator", "key.created", key.id, {
      ...request,
      role,
      customer_id: customer?.externalId,
    });
    return key;
  });
}

export const keyOperations = {
  createKey: (scope: Scope, caller: KeyHash, request: KeyRequest, minting: Minting): Minted =>
    create(scope, authenticate(scope, caller).key, request, minting, null),

  createCustomerKey(
    scope: Scope,
    caller: KeyHash,
    reference: string,
    request: KeyRequest,
    minting: Minting,
  ): Minted {
    const { key } = authenticate(scope, caller);
    const { id, externalId } = knownCustomer(scope, reference);
    return create(scope, key, request, minting, { id, externalId });
  },

  /** For an organization that has lost its master key. */
  createKeyAsOperator(scope: Scope, request: KeyRequest, minting: Minting): Minted {
    profileOf(scope);
    return create(scope, null, request, minting, null);
  },

  getKey(scope: Scope, caller: KeyHash, id: string): Key {
    authenticate(scope, caller);
    return present(scope, knownKey(scope, id));
  },

  listKeys(scope: Scope, caller: KeyHash, query: KeyListQuery): Page<Key> {
    authenticate(scope, caller);
    const page = pageOfKeys(scope, { ...query, customer: customerIdOf(scope, query.customer) });
    return mapPage(page, (key) => present(scope, key));
  },

  updateKey(scope: Scope, caller: KeyHash, id: string, changes: KeyChanges): Key {
    const actor = authenticate(scope, caller).key.id;
    const key = restrict(scope, changed(scope, liveKey(scope, id), changes));
    audit(scope, actor, "key.updated", id, changes);
    return present(scope, key);
  },

  /** Only the secret that is being replaced gets an overlap. One from an earlier rotation stops now. */
  rotateKey(scope: Scope, caller: KeyHash, id: string, overlapSeconds: number, minting: Minting): Minted {
    const actor = authenticate(scope, caller).key;
    return mintOnce(scope, minting, () => {
      const key = liveKey(scope, id);
      const previous = { hash: key.hash, untilMs: scope.nowMs + Math.round(overlapSeconds * 1000) };
      if (key.role === "master") checkMayManage(scope, actor, roleOf(scope, key));
      const issuerId = key.customer ? null : (memberBehind(scope, actor) ?? key.issuerId);
      audit(scope, actor.id, "key.rotated", id, { overlap_seconds: overlapSeconds });
      return saveKey(scope, { ...key, ...minting.secret, previous, issuerId });
    });
  },

  /** Whoever has a key that a member was issued may end it. */
  surrenderKey(scope: Scope, hash: KeyHash): void {
    const key = findKeyByHash(scope, hash);
    if (key?.hash !== hash || key.revoked) return;
    if (key.issuerId === null) throw new CapstanError("forbidden", "Only a master key can revoke this key.");
    revoke(scope, key.id, key);
  },

  /** Jobs that the key submitted or is running go on. */
  revokeKey(scope: Scope, caller: KeyHash, id: string): void {
    const actor = authenticate(scope, caller).key.id;
    const key = knownKey(scope, id);
    if (!key.revoked) revoke(scope, actor, key);
  },
};
