import { POOLS } from "@capstan/catalog";
import {
  CapstanError,
  type Key,
  type KeyChanges,
  type KeyListQuery,
  type KeyRequest,
} from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import { audit } from "../../platform/durable/audit.ts";
import { createOnce, type Idempotency } from "../../platform/durable/idempotency.ts";
import { mapPage, type Page } from "../../platform/page.ts";
import { isoTime, isoTimeOrNull } from "../../platform/time.ts";
import { checkNotErased } from "../erasure-state.ts";
import { addToGroup, readLimitStatuses } from "../limits/meter-store.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { authenticate, keyRule } from "./authenticate.ts";
import { requireCustomer } from "./customers.ts";
import { resolveCustomerFilter } from "./deleted-customers.ts";
import {
  findDescendants,
  findKey,
  findKeyByHash,
  hasOtherActiveMaster,
  insertKey,
  type KeyHash,
  type KeyRecord,
  type KeySecret,
  keyStatus,
  listMakers,
  readKeyPage,
  revokeCustomerDescendants,
  saveKey,
} from "./key-store.ts";
import {
  checkKeepsPolicy,
  checkMayManage,
  findKeyMember,
  keyMemberRole,
  listKeyMembers,
  members,
} from "./member-store.ts";

/**
 * A new key's secret, which the Worker derived from `nonce` and the caller's `Idempotency-Key`. The nonce is
 * kept for as long as the idempotency key, so a repeated request can be shown the same secret although no
 * secret is stored.
 */
export interface KeySecretRequest {
  secret: KeySecret;
  nonce: string;
  idempotency: Idempotency;
}

export interface IssuedKey {
  key: Key;
  nonce: string;
}

function requireKey(scope: Scope, id: string): KeyRecord {
  const key = findKey(scope, id);
  if (!key || key.seat)
    throw new CapstanError("not_found", "There is no such key. Use its `key_` id, not the key itself.");
  return key;
}

function requireUnrevokedKey(scope: Scope, id: string): KeyRecord {
  const key = requireKey(scope, id);
  if (key.revoked)
    throw new CapstanError("conflict", `Key ${id} was revoked, which is final. Create a new one.`);
  return key;
}

export const presentKey = (scope: Scope, key: KeyRecord): Key => ({
  id: key.id,
  object: "key",
  role: key.role,
  name: key.name,
  hint: key.hint,
  status: keyStatus(key, scope.nowMs),
  customer_id: key.customer?.externalId ?? null,
  member_id: key.memberId,
  issued_by: key.issuerId,
  maker_ids: listMakers(key),
  parent_id: key.parentId ?? null,
  policy: key.policy,
  limits: readLimitStatuses(scope, [keyRule(key)]),
  expires_at: isoTimeOrNull(key.expiresMs),
  previous_expires_at:
    key.previous && key.previous.untilMs > scope.nowMs ? isoTime(key.previous.untilMs) : null,
  last_used_at: isoTimeOrNull(key.lastUsedMs),
  created_at: isoTime(key.createdMs),
});

function withChanges(scope: Scope, key: KeyRecord, changes: KeyChanges): KeyRecord {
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
function saveKeyChange(scope: Scope, key: KeyRecord): KeyRecord {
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
  saveKeyChange(scope, { ...key, revoked: true });
  audit(scope, actor, "key.revoked", key.id, {});
}

function issueOnce(
  scope: Scope,
  { nonce, idempotency }: KeySecretRequest,
  createRecord: () => KeyRecord,
): IssuedKey {
  const [id = "", keptNonce = ""] = createOnce(
    scope,
    idempotency,
    () => `${createRecord().id} ${nonce}`,
  ).split(" ");
  return { key: presentKey(scope, requireKey(scope, id)), nonce: keptNonce };
}

/** Refuses to show a secret that would let a member spend outside their policy. A provider key spends nothing. */
function checkMayObtain(
  scope: Scope,
  actor: KeyRecord,
  { role, memberId }: Pick<KeyRecord, "role" | "memberId">,
): void {
  if (role !== "provider") checkKeepsPolicy(scope, actor, memberId, "get a key that is not theirs to hold");
}

function issueKey(
  scope: Scope,
  actor: KeyRecord | null,
  request: KeyRequest,
  secretRequest: KeySecretRequest,
  customer: CustomerRef | null,
): IssuedKey {
  return issueOnce(scope, secretRequest, () => {
    // A key that is created with a member's key belongs to that member too.
    // Otherwise it would still work after the member was removed.
    const issuerId = actor && !customer ? findKeyMember(scope, actor) : null;
    const { role = "inference", member_id: memberId = issuerId } = request;
    const holder = memberId === null ? undefined : members.find(scope, memberId);
    if (actor && holder && role === "master") checkMayManage(scope, actor, holder.role);
    if (actor) checkMayObtain(scope, actor, { role, memberId });
    const descent = {
      issuerId,
      parentId: actor?.id,
      makerIds: actor && !customer ? listKeyMembers(scope, actor) : [],
    };
    const draft = insertKey(scope, { ...secretRequest.secret, ...descent, role, memberId, customer });
    const key = saveKey(scope, withChanges(scope, draft, request));
    if (holder?.policy) addToGroup(scope, holder.id, key.id);
    audit(scope, actor?.id ?? "operator", "key.created", key.id, {
      ...request,
      role,
      customer_id: customer?.externalId,
    });
    return key;
  });
}

export const keyOperations = {
  createKey: (
    scope: Scope,
    caller: KeyHash,
    request: KeyRequest,
    secretRequest: KeySecretRequest,
  ): IssuedKey => issueKey(scope, authenticate(scope, caller).key, request, secretRequest, null),

  createCustomerKey(
    scope: Scope,
    caller: KeyHash,
    reference: string,
    request: KeyRequest,
    secretRequest: KeySecretRequest,
  ): IssuedKey {
    const { key } = authenticate(scope, caller);
    const { id, externalId } = requireCustomer(scope, reference);
    return issueKey(scope, key, request, secretRequest, { id, externalId });
  },

  /** Lets the operator create a key for an organization that has lost its master key. */
  createKeyAsOperator(scope: Scope, request: KeyRequest, secretRequest: KeySecretRequest): IssuedKey {
    requireProfile(scope);
    checkNotErased(scope);
    return issueKey(scope, null, request, secretRequest, null);
  },

  getKey(scope: Scope, caller: KeyHash, id: string): Key {
    authenticate(scope, caller);
    return presentKey(scope, requireKey(scope, id));
  },

  listKeys(scope: Scope, caller: KeyHash, query: KeyListQuery): Page<Key> {
    authenticate(scope, caller);
    const page = readKeyPage(scope, query, resolveCustomerFilter(scope, query.customer));
    return mapPage(page, (key) => presentKey(scope, key));
  },

  updateKey(scope: Scope, caller: KeyHash, id: string, changes: KeyChanges): Key {
    const actor = authenticate(scope, caller).key.id;
    const key = saveKeyChange(scope, withChanges(scope, requireUnrevokedKey(scope, id), changes));
    audit(scope, actor, "key.updated", id, changes);
    return presentKey(scope, key);
  },

  /**
   * Gives a key a new secret. The secret that it replaces works for `overlapSeconds` more, and a secret from
   * an earlier rotation stops working at once.
   */
  rotateKey(
    scope: Scope,
    caller: KeyHash,
    id: string,
    overlapSeconds: number,
    secretRequest: KeySecretRequest,
  ): IssuedKey {
    const actor = authenticate(scope, caller).key;
    return issueOnce(scope, secretRequest, () => {
      const key = requireUnrevokedKey(scope, id);
      const untilMs = scope.nowMs + Math.round(overlapSeconds * 1000);
      const previous = { hash: key.hash, untilMs, makerIds: listMakers(key) };
      if (key.role === "master") checkMayManage(scope, actor, keyMemberRole(scope, key));
      checkMayObtain(scope, actor, key);
      const issuerId = key.customer ? null : (findKeyMember(scope, actor) ?? key.issuerId);
      const rotators = key.customer ? [] : listKeyMembers(scope, actor);
      const makerIds = rotators.length > 0 ? rotators : previous.makerIds;
      audit(scope, actor.id, "key.rotated", id, { overlap_seconds: overlapSeconds });
      return saveKey(scope, { ...key, ...secretRequest.secret, previous, issuerId, makerIds });
    });
  },

  /**
   * Revokes the key whose hash is given, without a master key.
   * Only a key that was issued to a member allows this.
   */
  surrenderKey(scope: Scope, hash: KeyHash): void {
    const key = findKeyByHash(scope, hash);
    if (key?.hash !== hash || key.revoked) return;
    if (key.issuerId === null) throw new CapstanError("forbidden", "Only a master key can revoke this key.");
    revoke(scope, key.id, key);
  },

  /** Revokes a key. Jobs that the key submitted or is running continue. */
  revokeKey(scope: Scope, caller: KeyHash, id: string): void {
    const actor = authenticate(scope, caller).key.id;
    const key = requireKey(scope, id);
    if (!key.revoked) revoke(scope, actor, key);
  },

  /**
   * Revokes a key, the keys that it created, and so on. The caller's key and its descendants are spared, because the
   * replacement for a leaked key is often made with that key.
   */
  revokeKeyAndDescendants(scope: Scope, caller: KeyHash, id: string): void {
    const actor = authenticate(scope, caller).key.id;
    requireKey(scope, id);
    revokeCustomerDescendants(scope, id, actor);
    for (const key of findDescendants(scope, id, actor)) revoke(scope, actor, key);
    audit(scope, actor, "key.descendants_revoked", id, {});
  },
};
