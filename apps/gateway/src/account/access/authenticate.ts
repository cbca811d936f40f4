import { CapstanError } from "@capstan/protocol";
import type { CustomerRef } from "../../jobs/job.ts";
import type { Idempotency } from "../../platform/durable/idempotency.ts";
import type { Rule } from "../limits/policy.ts";
import { defaultPricing, mergePricing } from "../limits/pricing.ts";
import { requireProfile } from "../profile.ts";
import type { Scope } from "../scope.ts";
import { type CustomerRecord, findCustomer } from "./customer-store.ts";
import { buildKey, findKeyByHash, type KeyHash, type KeyRecord, keyStatus, saveKey } from "./key-store.ts";
import { findHolder, findMemberKeyHash, type MemberRecord } from "./member-store.ts";

/** A key's last use is written at most this often. */
const LAST_USE_INTERVAL_MS = 60_000;

/**
 * The Worker passes this in place of a key's hash when the operator exports or erases. No key hashes to it. It acts as
 * a master key that belongs to no member.
 */
export const OPERATOR_CREDENTIAL: KeyHash = "operator";

export interface Caller {
  /** For a secret that a rotation replaced, this has that secret's `makerIds`, so it must not be saved. */
  key: KeyRecord;
  customer: CustomerRecord | null;
}

function checkUsable(key: KeyRecord, hash: KeyHash, nowMs: number): void {
  const status = keyStatus(key, nowMs);
  if (status === "revoked")
    throw new CapstanError("unauthenticated", "This key was revoked. Use another one.");
  if (status === "expired")
    throw new CapstanError("unauthenticated", "This key has expired. Use another one.");
  if (hash !== key.hash && (key.previous?.untilMs ?? 0) <= nowMs) {
    throw new CapstanError("unauthenticated", "This key was rotated. Use its replacement.");
  }
  if (status === "paused") throw new CapstanError("forbidden", "This key is paused. Ask whoever issued it.");
}

/**
 * Returns the caller that a credential belongs to, or throws.
 * It runs inside the operation that does the work, so no cached answer can outlive a key.
 */
export function authenticate(scope: Scope, credential: KeyHash): Caller {
  const { nowMs } = scope;
  if (credential === OPERATOR_CREDENTIAL) {
    const key = buildKey(requireProfile(scope).createdMs, {
      id: "operator",
      hash: "",
      hint: "",
      role: "master",
    });
    return { key, customer: null };
  }
  const hash = findMemberKeyHash(scope, credential) ?? credential;
  const key = findKeyByHash(scope, hash);
  if (!key) throw new CapstanError("unauthenticated", "This key is no longer valid. Use another one.");
  checkUsable(key, hash, nowMs);

  const customer = key.customer && findCustomer(scope, key.customer.id);
  if (customer === undefined) throw new CapstanError("unauthenticated", "This key's customer was deleted.");
  if (customer?.paused)
    throw new CapstanError("forbidden", "This key's customer is paused. Ask whoever issued it.");
  const isLastUseStale = nowMs - (key.lastUsedMs ?? -Infinity) >= LAST_USE_INTERVAL_MS;
  const used = isLastUseStale ? saveKey(scope, { ...key, lastUsedMs: nowMs }) : key;
  const makerIds = hash === key.hash ? undefined : key.previous?.makerIds;
  return { key: makerIds ? { ...used, makerIds } : used, customer };
}

export const organizationRule = (scope: Scope): Rule => ({
  owner: "organization",
  subject: scope.organizationId,
  policy: requireProfile(scope).policy,
});

export const customerRule = ({ id, policy }: CustomerRecord): Rule => ({
  owner: "customer",
  subject: id,
  policy,
});

const pricedCustomerRule = (scope: Scope, customer: CustomerRecord): Rule => ({
  ...customerRule(customer),
  pricing: mergePricing(customer.pricing, defaultPricing.read(scope).pricing),
});

export const keyRule = ({ id, policy }: KeyRecord): Rule => ({ owner: "key", subject: id, policy });

export const memberRule = ({ id, policy = {} }: MemberRecord): Rule => ({
  owner: "member",
  subject: id,
  policy,
});

/**
 * Returns the policies that apply to a caller: its organization's, then its customer's or that of the member who
 * holds its key, then its key's.
 */
export function callerRules(scope: Scope, { key, customer }: Caller): Rule[] {
  const holder = findHolder(scope, key);
  return [
    organizationRule(scope),
    ...(customer ? [pricedCustomerRule(scope, customer)] : []),
    ...(holder ? [memberRule(holder)] : []),
    keyRule(key),
  ];
}

/**
 * Tests whether a caller may see a job or file.
 * A customer's key sees only that customer's, and the organization's own keys see all of them.
 */
export const canSee = ({ customer }: Caller, resource: { customer: CustomerRef | null }): boolean =>
  customer === null || customer.id === resource.customer?.id;

/**
 * Tests whether a caller may see a limit's size and use.
 * A customer may not see those of the organization's limits.
 */
export const canSeeFigures = ({ customer }: Caller, { owner }: Pick<Rule, "owner">): boolean =>
  customer === null || owner !== "organization";

/**
 * Prefixes an idempotency key with the caller's customer, because different customers may choose the same
 * key.
 */
export const scopeIdempotency = (
  { customer }: Caller,
  idempotency: Idempotency | null,
): Idempotency | null =>
  idempotency && customer ? { ...idempotency, key: `${customer.id}/${idempotency.key}` } : idempotency;
